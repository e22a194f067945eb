_target_: gbe.indicators.networks.Compact
units: 8
