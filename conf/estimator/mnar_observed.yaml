name: mnar_observed
statuses: recorded
indicator:
  _target_: gbe.MNAR
  rho: ${copula.rho}
  copula: ${copula.family}
  network: ${network}
  training: ${trainer}
  keep_observed: true
