defaults:
  - fast
  - _self_

optimizer: adam
max_epochs: 1000
joint: false
