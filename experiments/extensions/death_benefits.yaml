notebook: death_benefits
ages: [60, 70]
table: gompertz-makeham
cases:
  withdrawal_rate: [0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.10, 0.11, 0.12, 0.13, 0.14, 0.15]
  withdrawals_per_year: 4
  penalty: 0.10
  rate: 0.05
  volatility: 0.20
