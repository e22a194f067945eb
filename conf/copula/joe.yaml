family:
  _target_: gbe.copulas.Joe
rho: ${oc.select:data.rho,0}
