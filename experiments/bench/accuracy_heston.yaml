notebook: accuracy
family: heston
count: 100
seed: 2026
reference_resolution: 2
