notebook: work_precision
seconds: 0.5
reference_resolution: 8
cases:
  Static, quarterly: {strategy: static, withdrawal_rate: 0.10, withdrawals_per_year: 4, rate: 0.05, volatility: 0.20}
  Optimal, yearly: {withdrawal_rate: 0.10, withdrawals_per_year: 1, rate: 0.05, volatility: 0.20}
  Optimal, quarterly: {withdrawal_rate: 0.10, withdrawals_per_year: 4, rate: 0.05, volatility: 0.20}
  Optimal, monthly: {withdrawal_rate: 0.10, withdrawals_per_year: 12, rate: 0.05, volatility: 0.20}
  Lifetime, yearly ratchets:
    {contract: lifetime, withdrawal_rate: 0.05, withdrawals_per_year: 1, age: 65, table: gompertz-makeham,
     ratchet_years: 1, bonus: 0.05, rate: 0.04, volatility: 0.15}
# Each method is refined from each of these settings, and is credited with its best run.
ladders:
  Convolution: [{resolution: 0.125}]
  GHQC:
    - {wealth_steps: 141, quadrature_points: 4}
    - {wealth_steps: 141, quadrature_points: 12}
  GHQC-M:
    - {wealth_steps: 141, quadrature_points: 4}
    - {wealth_steps: 400, quadrature_points: 5}
  FD:
    - {wealth_steps: 35, time_steps_per_year: 9}
    - {wealth_steps: 35, time_steps_per_year: 3}
  MC: [{paths: 10000, control_variate: true}]
