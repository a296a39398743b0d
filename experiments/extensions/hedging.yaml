# Both other worlds have the insurer's variance, 0.04 a year, on average.
notebook: hedging
case:
  withdrawal_rate: 0.10
  withdrawals_per_year: 4
  penalty: 0.10
  rate: 0.05
  volatility: 0.20
frequencies: [1, 4, 12, 24, 52, 104, 252]  # from 4 on, each has a trade on every withdrawal date
costs: [0, 0.001, 0.003]
worlds:
  Jumps: {volatility: 0.15, jump_intensity: 0.07, jump_mean: -0.4, jump_volatility: 0.3}
  Heston: {market: heston, long_volatility: 0.20, mean_reversion: 1.5, variance_volatility: 0.5, correlation: -0.7}
lapse_rate: 0.03
level: 0.95
paths: 6000
