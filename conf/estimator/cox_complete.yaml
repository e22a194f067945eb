name: cox_complete
model:
  _target_: gbe.rivals.Cox
