# @package _global_
# Our own laws, with half the statuses deleted.
replicates: 20
tracking:
  sweep: laws
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: strong,nonmonotone,interaction,crossing,correlated,cured,study_end,coarse
      data.n: 200,2000,20000
      estimator: mnar,mar,oracle,complete_case
