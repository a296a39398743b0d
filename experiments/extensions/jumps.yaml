# Every column has the total variance 0.04 a year:
# volatility² + jump_intensity × (jump_mean² + jump_volatility²).
notebook: fee_curves
cases:
  strategy: [static, optimal]
  withdrawal_rate: [0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.10, 0.15]
  withdrawals_per_year: 4
  penalty: 0.10
  rate: 0.05
  volatility: 0.20
columns:
  No jumps: {}
  Small falls, once a year: {volatility: 0.15, jump_intensity: 1, jump_mean: -0.1, jump_volatility: 0.0866025}
  Crashes, 7 a century: {volatility: 0.15, jump_intensity: 0.07, jump_mean: -0.4, jump_volatility: 0.3}
  Large moves either way: {volatility: 0.15, jump_intensity: 0.07, jump_mean: 0, jump_volatility: 0.5}
