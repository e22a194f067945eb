defaults:
  - _self_
  - data: weibull
  - copula: gaussian
  - network: compact
  - estimator: ${oc.select:data/prefers,mnar} # impute, for a real cohort
  - trainer: fast
  - experiment: null
  - sweep: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
replicates: 1
evaluate: null # what each simulated replicate is scored on: [risk, difference, ratio, hazard_ratio, curves], or auto
evaluate_early: null # such as 0.1: that quantile of follow-up is one more time at which to score
objective: null # the metric that a job returns to a sweeper. Default: val_nll with validation.folds, else mise_median
output_dir: null # a new folder under outputs/
overwrite: false # replace an earlier run's files in output_dir
force: false # in a multirun, redo the jobs that have finished
endpoints: null # each with its own keys of data, as in {relapse: {exit: relapsed}, death: {exit: died}}
endpoint: null # the one of them to run; default: all

validation:
  folds: null # such as 5: logs val_nll, the held-out likelihood of stage 1

after_loss: # the hazard of those lost to follow-up (data.lost_values), after they left
  ratio: 1 # over that of like subjects who stayed, or {level: ratio}. 1 is censoring
  by: null # the covariate of those levels, or of jump_to
  causes: null # that the ratio multiplies; default: all
  jump_to: null # a level whose hazards all the lost take

smoothing:
  bandwidth: auto
  bandwidth_grid: null
  guide: auto
  product: linear
  scale: minmax
  scale_simulated: true

predict:
  at: null
  times: null
  level: 0.95
  quantiles: [0.5]
  horizon: null # of the restricted mean
  rhos: null # of the sensitivity analysis
  rho_range: null # [low, high]: one interval holds for all of it. Default: all values tried
  tipping_map: true # with standardize, vary the groups' rho apart
  threshold: 0.5 # tipping points are sought where survival crosses it
  alive_at: null # curves, ratios and tests are about those still free of any event then
  standardize: null # a covariate whose values are compared, adjusted for the others
  reference: null # the value that the others are compared with
  values: null # those to compare; default: all
  hazard_ratios: auto # true in a report with causes, or with standardize
  cox: # the arguments of hazard_ratios
    covariates: null
    strata: null
    per: null
    smooth: null
    ties: breslow
    censoring_by: null # for fine_gray: covariates by whose levels follow-up differs
  fine_gray: false # also give subdistribution hazard ratios
  subgroups: null # covariates in whose levels the standardized one gets a ratio
  crude: false # also give each covariate's ratio alone, beside the adjusted one
  models: null # more Cox models to stand beside it, as in {Age only: {covariates: [arm, age]}}
  test_proportional: false
  periods: null # times that cut follow-up into periods, each with its own ratios
  ratio_curves: null # numbers along which the ratio is drawn, or {number: reference value}
  compare_groups: null # pairs, trend or both: more tests of the standardized covariate
  any_cause: false # with causes: ratios and tests of a failure of any cause too
  rates: false # person-time and rates, for the cohort and its groups
  balance: false # standardised differences between the groups, in the table that describes them

display: # how the page and the export are worded
  title: null
  labels: null # {column: label}
  levels: null # {column: {level: label}}
  causes: null # {cause: label}; a lone event is the cause "event"
  time_unit: null # in which times are shown, such as years
  min_count: null # no smaller count is shown or logged
  xlim: null # of the curves, as in [0, 5], in the unit that is shown
  xticks: null # the numbers at risk stand under them
  ylim: null # percentages, as in [50, 100]
  yticks: null
  censoring_marks: false
  ratio_on_figure: false
  survival: false # in place of risk, in the table that compares groups; for a single event

# auto is true, except for several replicates of simulated data
intervals: auto
sensitivity: auto
report: auto
compare: auto # or a list of estimators to overlay

tracking:
  experiment: gbe
  sweep: sweep
  row_data: true # false keeps the model, checkpoints and probabilities out of MLflow

hydra:
  output_subdir: null
  job:
    name: gbe
    chdir: false
  run:
    dir: .
  sweep:
    dir: outputs/launches/${now:%Y%m%d-%H%M%S-%f}
    subdir: .
  callbacks:
    sweep:
      _target_: gbe.experiment.sweep.SweepCallback
  help:
    app_name: gbe train
    header: |
      Fit survival curves, write them to a folder, and log the run to MLflow.
      Usage: gbe train [STUDY.yaml] [-m] [GROUP=CHOICE ...] [KEY=VALUE ...]
    footer: Add --cfg job to see the config that some overrides give.
