notebook: costs
tasks: []  # all of them
seconds: 3
