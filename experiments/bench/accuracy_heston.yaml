notebook: accuracy
family: heston
count: 100
seed: 2027  # the constants of Heston's grid and error estimate were set on the cases of 2026
reference_resolution: 2
