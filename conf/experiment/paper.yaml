# @package _global_
defaults:
  - override /estimator: mnar
  - override /network: paper
  - override /trainer: paper

smoothing:
  bandwidth_grid: [0.1, 0.125, 0.15, 0.175, 0.2, 0.225, 0.25, 0.275, 0.3]
  product: power
  scale_simulated: false
