notebook: fee_table
cases:
  withdrawal_rate: [0.125, 0.2]
  rate: {0: 0.03, 2: 4%}
  volatility: 0.25
columns:
  Static: {strategy: static}
  FD: {method: FD, wealth_steps: 200}
