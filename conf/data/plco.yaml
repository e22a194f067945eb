defaults:
  - file
  - _self_

_target_: gbe.data.file.PLCO
time: mortality_exitdays
unit: days
event: mortality_exitstat
event_values: [1]
censored_values: [2]
unknown_values: [3, 4]
covariates: [age, pack_years, bmi_curr]
drop_missing: true
by: center
