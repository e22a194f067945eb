_target_: gbe.Training
optimizer: auto
max_epochs: 100
accelerator: cpu
devices: 1
joint: true
# The rest are for Adam.
batch_size: 100
learning_rate: 0.001
validation_share: 0
patience: null # epochs without a lower val_loss; the best weights are kept
weight_decay: 0
scheduler: null # a _target_, with _partial_: true
callbacks: null # a list or a dict of _target_s
precision: null
checkpoint_dir: null # where an interrupted fit goes on from
