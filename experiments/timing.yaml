# The paper's comparison of GHQC with finite differences, measured anew.
notebook: timing
seconds: 1
cases:
  g = 15%, quarterly: {withdrawal_rate: 0.15, withdrawals_per_year: 4, rate: 0.05, volatility: 0.20}
  g = 4%, monthly: {withdrawal_rate: 0.04, withdrawals_per_year: 12, rate: 0.05, volatility: 0.20}
  g = 10%, yearly: {withdrawal_rate: 0.10, withdrawals_per_year: 1, rate: 0.05, volatility: 0.20}
