defaults:
  - prefers: impute
  - _self_

_target_: gbe.data.file.FileCohort
path: null
where: null # {column: values} of the rows to keep

time: null # or entry, exit and unit
entry: null
exit: null
unit: null
date_format: null
start: null # of delayed entry: a time, or with entry and exit, a date

event: null
event_values: null
causes: null # instead of event_values: {name: codes}, the cause studied first
ended: null # a column that is 0 for survivors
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
