# @package _global_
# The incidence of the first cause, with a third of the causes deleted.
defaults:
  - override /data: registry # so that its own keys can be overridden

replicates: 20
tracking:
  sweep: registry
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: registry
      data.rho: 0,0.5,0.75
      data.delayed_entry: false,true
      estimator: impute,mar,complete_case,beran
