# The bias of Monte Carlo's time steps under Heston's model.
notebook: fee_table
cases:
  strategy: static
  market: heston
  withdrawal_rate: 0.10
  withdrawals_per_year: 4
  penalty: 0.10
  rate: 0.05
  volatility: 0.20
  long_volatility: 0.20
  mean_reversion: 1.5
  variance_volatility: [0.5, 1]
  correlation: -0.7
columns:
  Grid: {resolution: 1.5}
  MC: {method: MC, paths: 8000000, control_variate: true}
