notebook: skew
case: {withdrawal_rate: 0.10, withdrawals_per_year: 4, penalty: 0.10, rate: 0.05}
total_volatility: 0.20
skews: [-0.18, -0.12, -0.06, 0, 0.06, 0.12, 0.18]
variance_rates: [0, 0.25, 0.5, 1]
