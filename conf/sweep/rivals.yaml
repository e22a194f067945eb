# @package _global_
# Our estimators against other methods, on our own laws and on a registry with three causes.
replicates: 20
evaluate: [curves]
tracking:
  sweep: rivals
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: strong,nonmonotone,interaction,crossing,correlated,cured,study_end,coarse,registry
      estimator: impute,boosting,cox_imputed,cox_complete,forest
