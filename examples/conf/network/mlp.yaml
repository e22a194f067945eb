_target_: gbe.TorchNetwork
body:
  _target_: my_net.MLP
  _partial_: true # gbe calls it with the width of the inputs
  hidden: 64
  dropout: 0.1
