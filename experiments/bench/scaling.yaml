notebook: scaling
seconds: 2
case: {withdrawal_rate: 0.04, withdrawals_per_year: 12, rate: 0.05, volatility: 0.20, fee: 0.0057}
variants:
  g = 4%, 12 dates a year: {}
  36 dates a year: {withdrawals_per_year: 36}
  120 dates a year: {withdrawals_per_year: 120}
  levels × 2: {guarantee_refinement: 2}
  levels × 4: {guarantee_refinement: 4}
  nodes × 2: {resolution: 2}
  nodes × 4: {resolution: 4}
  GHQC: {method: GHQC}
  FD: {method: FD}
  Vasicek, g = 10%, quarterly:
    {withdrawal_rate: 0.10, withdrawals_per_year: 4, fee: 0.02,
     mean_reversion: 0.0349, long_rate: 0.05, rate_volatility: 0.02, correlation: 0.3}
  Vasicek, g = 4%, quarterly:
    {withdrawals_per_year: 4, fee: 0.02,
     mean_reversion: 0.0349, long_rate: 0.05, rate_volatility: 0.02, correlation: 0.3}
plain: {withdrawal_rate: 0.10, withdrawals_per_year: 4, rate: 0.05, volatility: 0.20}
features:
  surrender: {surrender: true}
  bang-bang: {strategy: bang-bang}
  death, account: {age: 65, table: gompertz-makeham}
  death, guarantee: {age: 65, table: gompertz-makeham, death_benefit: guarantee}
  death, premium: {age: 65, table: gompertz-makeham, death_benefit: premium}
  penalty 10%, then 5%: {penalty: {0: 0.10, 5: 0.05}}
  penalty 8%, falling to 0: {penalty: {0: 0.08, 2: 0.06, 4: 0.04, 6: 0.02, 8: 0}}
sweeps: [1000, 10000]
