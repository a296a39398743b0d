notebook: moment_matching
total_volatility: 0.20
jump_intensities: [0.03, 0.1, 0.3, 1, 3, 10]
jump_shares: [0.05, 0.15, 0.5, 0.85]
quadrature_points: [9, 16]
case: {withdrawal_rate: 0.10, withdrawals_per_year: 4, penalty: 0.10, rate: 0.05}
