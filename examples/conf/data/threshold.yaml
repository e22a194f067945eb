_target_: own_law.Threshold # Python must be able to import it
rho: 0.6
n: 1000
copula: clayton
