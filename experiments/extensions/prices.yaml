# Prices and greeks at a fixed fee, by three methods.
notebook: fee_table
cases: {withdrawal_rate: 0.10, fee: 136bp, rate: 0.05, volatility: [0.15, 0.20, 0.30]}
greeks: [delta, gamma, vega]
columns:
  Convolution: {}
  FD: {method: FD}
  COS: {method: COS}
