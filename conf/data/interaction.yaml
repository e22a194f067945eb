_target_: gbe.data.laws.Interaction
missing: 0.5
rho: 0.5
n: 2000
copula: gaussian
traced_share: 0
