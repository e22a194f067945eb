family:
  _target_: gbe.copulas.Gumbel
rho: ${oc.select:data.rho,0}
unknown_share: null # instead of rho: the share of the unknown cases that are events
odds_ratio: null # or the odds of being recorded, of an event over the rest
rho_by: null # a covariate. Any of the three may then be {level: value}
