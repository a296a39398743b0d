notebook: work_precision
seconds: 2
reference_resolution: 2.5
targets_bp: [3, 1, 0.3, 0.1]
cases:
  Vasicek, optimal, yearly:
    {withdrawal_rate: 0.10, withdrawals_per_year: 1, rate: 0.05, volatility: 0.20,
     mean_reversion: 0.0349, long_rate: 0.05, rate_volatility: 0.02, correlation: 0.3}
  Vasicek, optimal, quarterly:
    {withdrawal_rate: 0.10, withdrawals_per_year: 4, rate: 0.05, volatility: 0.20,
     mean_reversion: 0.0349, long_rate: 0.05, rate_volatility: 0.02, correlation: 0.3}
# Each method is refined from each of these settings, and is credited with its best run.
ladders:
  Convolution: [{resolution: 0.177}]
  GHQC:
    - {wealth_steps: 141, quadrature_points: 4, rate_steps: 11, rate_points: 3}
    - {wealth_steps: 141, quadrature_points: 9, rate_steps: 11, rate_points: 5}
  FD:
    - {wealth_steps: 35, time_steps_per_year: 4, rate_steps: 11}
    - {wealth_steps: 35, time_steps_per_year: 2, rate_steps: 15}
