# Every method on the standard suite. To enter your own, copy this file, and add a line such as
#   Mine: [{method: "my_methods:Mine"}]
notebook: arena
cases: []  # all of them
seconds: 0.5
timeout: 20
ladders:  # each method is refined and coarsened from these settings, and credited with its best run
  Convolution: [{resolution: 0.5}]
  GHQC: [{wealth_steps: 400, quadrature_points: 9}, {wealth_steps: 400, steps_per_year: 8}]
  GHQC-M: [{wealth_steps: 400, quadrature_points: 9}]
  FD: [{wealth_steps: 100, time_steps_per_year: 25, rate_steps: 15}]
  COS: [{wealth_steps: 100, cosine_terms: 256}]
  MC: [{paths: 10000, control_variate: true}]
  QMC: [{paths: 4096}]
  LSMC: [{paths: 4000}]
