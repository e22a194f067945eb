_target_: gbe.indicators.networks.Paper
widths: [200, 200, 100]
