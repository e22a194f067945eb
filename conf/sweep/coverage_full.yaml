# @package _global_
# As `coverage`, with ratios of curves, median times and bands too.
defaults:
  - coverage
  - _self_

evaluate: [curves, contrast, time_lost, curve_ratio, quantile, band]
tracking:
  sweep: coverage_full
