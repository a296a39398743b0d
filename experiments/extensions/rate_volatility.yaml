notebook: fee_curves
cases:
  strategy: [static, optimal]
  withdrawal_rate: 0.10
  withdrawals_per_year: 4
  penalty: 0.10
  rate: 0.05
  volatility: 0.20
  mean_reversion: 0.0349
  long_rate: 0.05
  rate_volatility: [0, 0.005, 0.01, 0.015, 0.02, 0.025, 0.03]
columns:
  Correlation 0.3: {correlation: 0.3}
  Correlation 0: {correlation: 0}
  Correlation -0.3: {correlation: -0.3}
