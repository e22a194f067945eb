# @package _global_
# Empty: config.yaml reads only the name of this choice. An override would break any
# primary config that lists data before estimator.
