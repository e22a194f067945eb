defaults: [fast, _self_]
max_epochs: 300
batch_size: 200
learning_rate: 0.01
validation_share: 0.2
patience: 20
