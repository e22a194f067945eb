"""The subcommands of ``gbe`` that need no Hydra. ``gbe train`` is in ``gbe.experiment``."""
