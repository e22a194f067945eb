defaults:
  - prefers: impute
  - _self_

_target_: gbe.data.file.FileCohort
path: null
where: null # {column: values} of the rows to keep
recode: null # {column: {new level: old values}}, or {column: {cuts: numbers}}
id: null

time: null # or entry, exit and unit
entry: null
exit: null
last_contact: null # a column that stands in for a blank exit or time
study_end: null # or one date
censor_at: null # a date or a time at which everyone is censored, or a column of them
unit: null
date_format: null
date_origin: null # of dates that are numbers of days
missing_day: null # of the month, for dates that have none
start: null # of delayed entry: a time, or with entry and exit, a date

event: null
event_values: null
causes: null # instead of event_values: {name: codes}, the cause studied first
ended: null # a column that is 0 for survivors
dead_values: null # its codes, if they are not 0/1 or alive/dead
alive_values: null
censored_values: null
unknown_values: null
certain_values: null
lost_values: null # codes of those who left the study free of any event
planned_end: null # when their follow-up would have ended: a date or a time, or a column of them
observed: null
traced: null # a column that is 1 where an unknown status was later recovered

covariates: []
selection_only: []
auxiliary: [] # such as a relapse: they help to tell an unknown status, and stay out of the curves
imputation: null # the column that numbers completed data sets, such as .imp
categorical: []
numeric: [] # numbers that look like codes
missing_values: null # a list, or {column: values}
not_missing: null
keep_missing: false # true, or a list of covariates
drop_missing: false
by: null

life_table: null # a file of the population's mortality, for net survival. It needs entry, exit and born
born: null # the column of dates of birth

weight: null # a row counts as that many equal rows
sampling_weight: null
cluster: null

sheet: null
encoding: null
delimiter: null
decimal: null
catalog: null # SAS's value labels
