notebook: start_year
case:
  withdrawal_rate: {0: 0.04, 5: 0.05, 10: 0.06}
  withdrawals_per_year: 1
  bonus: 0.05
  ratchet_years: 3
  surrender: true
  penalty: {0: 0.05, 5: 0.01}
  rate: 0.04
  volatility: 0.15
life_table: gompertz-makeham
ages: [60, 65, 70, 75, 80]
years: 20
