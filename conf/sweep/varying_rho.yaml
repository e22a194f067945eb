# @package _global_
# One learned rho against one that varies, where the true one changes sign, fades or is constant, in two families.
defaults:
  - override /data: strong # so that its own keys can be overridden
  - override /estimator: impute

replicates: 50
evaluate: [curves]
learned: varying
follows:
  one: null
  varying: "*"
data:
  n: 4000
  traced_share: 0.3
copula:
  rho: learn
  rho_by: ${follows.${learned}}
tracking:
  sweep: varying_rho
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: rho_changes_sign,rho_fades,strong
      data.copula: gaussian,clayton
      learned: one,varying
