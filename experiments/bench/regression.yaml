notebook: work_precision
seconds: 0.8
reference_resolution: 2
targets_bp: [10, 3, 1, 0.3]
cases:
  One factor: {withdrawal_rate: 0.10, withdrawals_per_year: 1, rate: 0.05, volatility: 0.20}
  Two factors (Heston):
    {market: heston, withdrawal_rate: 0.10, withdrawals_per_year: 1, rate: 0.05, volatility: 0.20,
     mean_reversion: 1.5, long_volatility: 0.20, variance_volatility: 0.5, correlation: -0.7}
  Three balances:
    {contract: "step_ups:StepUp", maturity: 10, withdrawals_per_year: 1, rate: 0.05, volatility: 0.20}
  Four balances:
    {contract: "step_ups:StepUpWithDeathBase", maturity: 10, withdrawals_per_year: 1, age: 65,
     table: gompertz-makeham, rate: 0.05, volatility: 0.20}
ladders:
  Convolution: [{resolution: 0.25}]
  FD: [{wealth_steps: 50, time_steps_per_year: 8, rate_steps: 12}]
  LSMC: [{paths: 4000}]
