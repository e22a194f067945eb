# @package _global_
# What it costs to censor those lost to follow-up, and whether intervals cover at the true hazard ratio after loss.
defaults:
  - override /data: dropout # so that its own keys can be overridden

replicates: 400
evaluate: [risk, difference, hazard_ratio]
assumed: true_ratio
ratios:
  true_ratio: {treated: "${data.after_loss}", control: 1}
  censored: 1
after_loss:
  by: arm
  ratio: ${ratios.${assumed}}
tracking:
  sweep: after_loss
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data: dropout
      data.missing: 0,0.33
      assumed: true_ratio,censored
