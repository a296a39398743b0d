notebook: accuracy_in_force
products: 16
policies: 40
checked: 4
second_factor: true
seed: 2026
