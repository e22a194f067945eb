# @package _global_
# How many unknown cases must be traced? Override data, data.n, data.missing and data.rho to resemble your cohort.
defaults:
  - override /data: registry # so that its own keys can be overridden

replicates: 30
copula:
  rho: learn
tracking:
  sweep: tracing
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: registry
      data.traced_share: 0.05,0.1,0.2,0.35,0.6
      estimator: impute
