# Table 5 of Luo and Shevchenko (2014): against Chen and Forsyth (2008).
# For a table of your own, copy this file to NAME.yaml, edit it and run `make NAME`.
notebook: fee_table
cases:
  strategy: optimal
  volatility: [0.20, 0.30]
  withdrawal_rate: 0.10
  withdrawals_per_year: [1, 2]
  penalty: 0.10
  rate: 0.05
columns:
  GHQC: {method: GHQC}
  GHQC-q64: {method: GHQC, quadrature_points: 64, compare_with: FD}
  # The paper says that it takes one step a period. These steps between the dates are our own.
  GHQC-s8 (our setting): {method: GHQC, steps_per_year: 8, compare_with: GHQC}
  FD: {method: FD}
  Converged: {tolerance_bp: 0.01}
