# The fee against Heston's correlation, for several volatilities of the variance.
notebook: fee_curves
cases:
  strategy: [static, optimal]
  market: heston
  withdrawal_rate: 0.10
  withdrawals_per_year: 4
  penalty: 0.10
  rate: 0.05
  volatility: 0.20
  long_volatility: 0.20
  mean_reversion: 1.5
  correlation: [-0.9, -0.6, -0.3, 0, 0.3]
columns:
  η = 0: {variance_volatility: 0}
  η = 0.25: {variance_volatility: 0.25}
  η = 0.5: {variance_volatility: 0.5}
  η = 1: {variance_volatility: 1}
