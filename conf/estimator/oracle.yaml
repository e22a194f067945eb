name: oracle
statuses: true_probabilities
indicator: null
