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
  correlation: [-0.6, -0.4, -0.2, 0, 0.2, 0.4, 0.6]
columns:
  Rate volatility 2%: {rate_volatility: 0.02}
  Rate volatility 1%: {rate_volatility: 0.01}
  Fixed rate: {rate_volatility: 0}
