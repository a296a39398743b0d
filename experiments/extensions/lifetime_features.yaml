# What each feature adds to the fee of a lifetime contract. Each column has one feature.
notebook: fee_table
cases:
  contract: lifetime
  strategy: [static, optimal]
  withdrawal_rate: [0.04, 0.05]
  withdrawals_per_year: 1
  penalty: 0.03
  age: 65
  table: gompertz-makeham
  rate: 0.04
  volatility: 0.15
columns:
  Plain: {}
  Yearly ratchet: {ratchet_years: 1}
  Bonus 7%: {bonus: 0.07}
  Surrender: {surrender: true}
  Manager 1%: {management_fee: 0.01}
  Fee on base: {fee_base: guarantee}
  Death paid at once: {death_benefit: immediate}
  Mortality 80%: {table: gompertz-makeham; scaled=80%}
