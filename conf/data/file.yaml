defaults:
  - prefers: impute
  - _self_

_target_: gbe.data.file.FileCohort
path: null

time: null # or entry, exit and unit
entry: null
exit: null
unit: null
date_format: null

event: null
event_values: null
censored_values: null
unknown_values: null
certain_values: null
observed: null

covariates: []
selection_only: []
categorical: []
drop_missing: false
by: null

weight: null # a row counts as that many equal rows
sampling_weight: null
cluster: null

sheet: null
encoding: null
delimiter: null
decimal: null
