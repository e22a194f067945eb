family:
  _target_: gbe.copulas.Gumbel
rho: ${oc.select:data.rho,0}
