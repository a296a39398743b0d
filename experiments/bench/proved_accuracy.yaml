notebook: proved_accuracy
count: 1000
seed: 2026
steps: [10, 60, 500]
