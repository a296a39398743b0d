notebook: accuracy
count: 300
seed: 2026
lowest_withdrawal_rate: 0.02
