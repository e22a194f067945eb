family:
  _target_: gbe.copulas.Gaussian
rho: ${oc.select:data.rho,0}
