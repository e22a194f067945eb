name: mar
statuses: recorded
indicator:
  _target_: gbe.MAR
  network: ${network}
  training: ${trainer}
