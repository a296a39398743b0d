notebook: work_precision
seconds: 1.5
reference_resolution: 2.4
targets_bp: [3, 1, 0.3, 0.1]
cases:
  Heston, optimal, quarterly:
    {market: heston, withdrawal_rate: 0.10, withdrawals_per_year: 4, rate: 0.05, volatility: 0.20,
     mean_reversion: 1.5, long_volatility: 0.20, variance_volatility: 0.5, correlation: -0.7}
  Heston, static, quarterly:
    {market: heston, withdrawal_rate: 0.10, withdrawals_per_year: 4, rate: 0.05, volatility: 0.20,
     mean_reversion: 1.5, long_volatility: 0.20, variance_volatility: 0.5, correlation: -0.7,
     strategy: static}
# Each method is refined from each of these settings, and is credited with its best run.
ladders:
  Convolution: [{resolution: 0.25}]
  FD:
    - {wealth_steps: 35, time_steps_per_year: 6, rate_steps: 8}
    - {wealth_steps: 35, time_steps_per_year: 3, rate_steps: 14}
  MC: [{paths: 10000, control_variate: true}]
