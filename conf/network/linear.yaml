_target_: gbe.indicators.networks.Linear
