# @package _global_
# A corner of the published study that takes about five minutes.
replicates: 12
tracking:
  sweep: quick
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: published_weibull,published_frechet
      data.scenario: 1,5,9
      data.rho: 0,0.75
      estimator: mnar,mar,oracle,beran,complete_case,ipw,mnar_observed
