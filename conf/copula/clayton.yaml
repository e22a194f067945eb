family:
  _target_: gbe.copulas.Clayton
rho: ${oc.select:data.rho,0}
