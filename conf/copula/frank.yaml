family:
  _target_: gbe.copulas.Frank
rho: ${oc.select:data.rho,0}
