_target_: gbe.data.simulation.laws.RhoFades
missing: 0.5
rho: 0.5 # about which it varies
n: 4000
copula: gaussian
traced_share: 0.3
