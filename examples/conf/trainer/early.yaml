defaults: [fast, _self_]
max_epochs: 300
learning_rate: 0.003
validation_share: 0.2
patience: 15
