# Each method's order of convergence, on the static case of the paper's Table 1 at g = 10%.
notebook: convergence
case: {strategy: static, withdrawal_rate: 0.10, rate: 0.05, volatility: 0.20, fee: 96bp}
levels: 6
ladders:
  Convolution: [{resolution: 0.25}]
  GHQC: [{wealth_steps: 100, quadrature_points: 4}]
  FD: [{wealth_steps: 50, time_steps_per_year: 12}]
  COS: [{wealth_steps: 25, cosine_terms: 128}]
  MC: [{paths: 16384}]
  QMC: [{paths: 16384}]
