notebook: accuracy_in_force
products: 40
policies: 150
checked: 8
seed: 2026
