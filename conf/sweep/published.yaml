# @package _global_
# The paper's study, in the design that produced its figures.
replicates: 200
tracking:
  sweep: published
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: published_weibull,published_frechet
      data.scenario: range(1,10)
      data.rho: 0,0.25,0.5,0.75
      estimator: mnar,mar,oracle,beran,complete_case,ipw,mnar_observed
