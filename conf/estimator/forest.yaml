name: forest
model:
  _target_: gbe.rivals.Forest
  trees: 200
  leaf_size: 15
