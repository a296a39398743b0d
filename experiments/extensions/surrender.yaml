notebook: fee_curves
cases:
  penalty: [0.10, 0.05]
  withdrawal_rate: [0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.10, 0.15]
  withdrawals_per_year: 4
  rate: 0.05
  volatility: 0.20
columns:
  Optimal with surrender: {surrender: true}
  Bang-bang with surrender: {strategy: bang-bang, surrender: true}
  Optimal: {}
  Bang-bang: {strategy: bang-bang}
  Static: {strategy: static}
