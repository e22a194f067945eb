name: boosting
statuses: recorded
indicator:
  _target_: gbe.Classifier
  estimator:
    _target_: sklearn.ensemble.HistGradientBoostingClassifier
    max_depth: 5 # deep enough for interactions. The next two keep such trees from following noise
    max_features: 0.5
    l2_regularization: 20.0
    learning_rate: 0.05
    max_iter: 120
    early_stopping: false
  rho: ${copula.rho}
  unknown_share: ${oc.select:copula.unknown_share,null}
  odds_ratio: ${oc.select:copula.odds_ratio,null}
  rho_by: ${oc.select:copula.rho_by,null}
  copula: ${copula.family}
  folds: 5
