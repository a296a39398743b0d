notebook: fee_curves
cases:
  contract: lifetime
  withdrawal_rate: 0.05
  withdrawals_per_year: 1
  table: gompertz-makeham
  rate: 0.04
  volatility: 0.15
  age: [55, 57.5, 60, 62.5, 65, 67.5, 70, 72.5, 75, 77.5, 80]
columns:
  Yearly ratchet and a manager's 1%: {ratchet_years: 1, management_fee: 0.01}
  Yearly ratchet: {ratchet_years: 1}
  Plain: {}
