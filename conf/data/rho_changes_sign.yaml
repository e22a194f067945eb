_target_: gbe.data.simulation.laws.RhoChangesSign
missing: 0.5
rho: 0 # about which it varies
n: 4000
copula: gaussian
traced_share: 0.3
