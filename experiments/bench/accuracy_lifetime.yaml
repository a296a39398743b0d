notebook: accuracy
family: lifetime
count: 200
seed: 2026
