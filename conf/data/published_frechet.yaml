_target_: gbe.data.paper_laws.PublishedFrechet
scenario: 5
rho: 0.5
n: 2000
copula: gaussian
traced_share: 0
