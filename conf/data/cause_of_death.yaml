_target_: gbe.data.clinical_laws.CauseOfDeath
missing: 0.3
rho: 0.5
n: 3000
copula: gaussian
traced_share: 0
