# Table 4 of Luo and Shevchenko (2014): a lower penalty.
# For a table of your own, copy this file to NAME.yaml, edit it and run `make NAME`.
notebook: fee_table
cases:
  strategy: optimal
  volatility: 0.20
  withdrawal_rate: [0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.10, 0.15]
  withdrawals_per_year: 4
  penalty: 0.05
  rate: 0.05
columns:
  GHQC: {method: GHQC}
  FD: {method: FD}
  Converged: {tolerance_bp: 0.01}
