name: complete_case
statuses: recorded
indicator:
  _target_: gbe.CompleteCase
