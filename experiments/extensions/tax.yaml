notebook: tax
terms: {withdrawal_rate: 0.10, withdrawals_per_year: 1, penalty: 0.10}
rate: 0.05
volatility: 0.20
tax_rates: [0, 0.1, 0.2, 0.3]
impatiences: [0, 0.005]
