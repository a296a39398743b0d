notebook: book_timing
policies: 100000
longest: 1000000
basis:
  common:
    contract: lifetime
    withdrawals_per_year: 4
    rate: curve.csv; compounding=annual; kind=zero
    volatility: 18%
    penalty: "0: 6%; 7: 0%"
    lapse_rate: "0: 2%; 7: 15%; 8: 5%"
    dynamic_lapse: slope=1.25; trigger=1.1; floor=0.5; cap=1
    start_rate: 20%
    utilisation: 90%
  by:
    Sex:
      M: {table: gompertz-makeham}
      F: {table: gompertz-makeham; scaled=0.75}
    Plan:
      A: {withdrawal_rate: 5%, fee: 90bp}
      B: {withdrawal_rate: 5%, fee: 110bp, ratchet_years: 1}
      C: {withdrawal_rate: 5%, fee: 100bp, bonus: 5%, bonus_years: 10}
      D: {withdrawal_rate: "age 60: 4%; 65: 5%", fee: 100bp, ratchet_years: 3}
      E: {withdrawal_rate: "age 60: 4%; 65: 5%; 75: 6%", fee: 120bp, ratchet_years: 1, bonus: 5%, bonus_years: 10}
stresses:
  equities down: {wealth: times 0.61}
  equities up: {wealth: times 1.2}
  rates: {rate: minus 100bp}
  longevity: {mortality: times 0.8}
  lapses: {lapse_rate: times 0.5}
