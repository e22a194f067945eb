defaults:
  - prefers: impute
  - _self_

_target_: gbe.data.simulation.dropout.Dropout
after_loss: 3 # the true hazard ratio after loss, in the treated
loss_rate: 0.04 # a year
causes: 2 # or 3
missing: 0.33 # of the deaths
rho: 0.5
n: 1000
copula: gaussian
traced_share: 0
