defaults:
  - /network@indicator.network: mlp
  - /trainer@indicator.training: early
  - _self_

name: mlp
indicator:
  _target_: gbe.Impute
  rho: ${copula.rho}
  copula: ${copula.family}
