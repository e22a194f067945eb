_target_: own_law.Threshold
rho: 0.6
n: 1000
copula: clayton
