name: cox_imputed
model:
  _target_: gbe.rivals.Cox
  indicator:
    _target_: gbe.Impute
    rho: ${copula.rho}
    unknown_share: ${oc.select:copula.unknown_share,null}
    odds_ratio: ${oc.select:copula.odds_ratio,null}
    rho_by: ${oc.select:copula.rho_by,null}
    copula: ${copula.family}
    network: ${network}
    training: ${trainer}
