defaults:
  - prefers: impute
  - _self_

_target_: gbe.data.gbsg2.GBSG2
missing: 0.3
rho: 0.5
copula: gaussian
covariates: [age, tsize]
traced_share: 0
