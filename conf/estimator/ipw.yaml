name: ipw
statuses: recorded
indicator:
  _target_: gbe.IPW
  bandwidth: auto
