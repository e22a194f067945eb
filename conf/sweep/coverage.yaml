# @package _global_
# Whether the intervals of curves, of their differences and of times lost hold the truth.
replicates: 100
evaluate: [curves, contrast, time_lost]
evaluate_early: 0.1
tracking:
  sweep: coverage
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: strong,nonmonotone,interaction,crossing,correlated,cured,study_end,coarse,confounded,subgroup,rare,cause_of_death,wide
      data.n: 500,3000
      estimator: impute
