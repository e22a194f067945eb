# @package _global_
# Every fitted family against every true one.
replicates: 50
tracking:
  sweep: copulas
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: published_weibull
      data.scenario: 6
      data.rho: 0.25,0.75
      data.copula: gaussian,frank,clayton,gumbel,joe
      copula: gaussian,frank,clayton,gumbel,joe
