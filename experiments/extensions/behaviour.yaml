notebook: behaviour
case:
  withdrawal_rate: 0.05
  withdrawals_per_year: 1
  bonus: 0.05
  ratchet_years: 3
  surrender: true
  penalty: {0: 0.05, 5: 0.01}
  age: 65
  rate: 0.04
  volatility: 0.15
life_table: gompertz-makeham
lapse_rates: [0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07]
rationalities: [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1]
priced_lapse_rates: [0.02, 0.04, 0.06]
dynamic_lapse: {slope: 1.25, trigger: 1.1, floor: 0.5, cap: 1}  # the American Academy of Actuaries' example
