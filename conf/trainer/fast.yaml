_target_: gbe.Training
optimizer: auto
max_epochs: 100
accelerator: cpu
batch_size: 100
learning_rate: 0.001
joint: true
