name: impute
statuses: recorded
indicator:
  _target_: gbe.Impute
  rho: ${copula.rho}
  copula: ${copula.family}
  network: ${network}
  training: ${trainer}
