name: boosting
statuses: recorded
indicator:
  _target_: gbe.Classifier
  estimator:
    _target_: sklearn.ensemble.HistGradientBoostingClassifier
    max_depth: 3
    learning_rate: 0.05
    max_iter: 100
    early_stopping: false
  rho: ${copula.rho}
  unknown_share: ${oc.select:copula.unknown_share,null}
  odds_ratio: ${oc.select:copula.odds_ratio,null}
  rho_by: ${oc.select:copula.rho_by,null}
  copula: ${copula.family}
  folds: 5
