# The fee figure of Luo and Shevchenko (2014).
notebook: fee_curves
cases:
  withdrawal_rate: [0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.10, 0.11, 0.12, 0.13, 0.14, 0.15]
  rate: 0.05
  volatility: 0.20
columns:
  Optimal, quarterly, β = 5%: {penalty: 0.05, compare_with: GHQC}
  Optimal, quarterly, β = 10%: {penalty: 0.10, compare_with: GHQC}
  Optimal, continuous, β = 10%: {penalty: 0.10, withdrawals_per_year: continuous, compare_with: FD}
  Static, quarterly: {strategy: static, compare_with: GHQC}
