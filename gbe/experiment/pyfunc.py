"""The saved model as an MLflow ``python_function``. Stored runs name this module, so it must not move."""

import json
import platform
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

import gbe


def describe_model(folder: Path, times: list[float]) -> None:
    """Write the MLmodel file directly: MLflow's own writer spends seconds on imports and requirements."""
    parameter = {"name": "times", "type": "double", "default": [float(time) for time in times], "shape": [-1]}
    flavour = {
        "loader_module": __name__,
        "data": "model.gbe",
        "python_version": platform.python_version(),
        "env": {"virtualenv": "python_env.yaml"},
    }
    files = {
        "MLmodel": {
            "flavors": {"python_function": flavour},
            "signature": {"inputs": None, "outputs": None, "params": json.dumps([parameter])},
        },
        "python_env.yaml": {"python": platform.python_version(), "dependencies": ["-r requirements.txt"]},
    }
    for name, content in files.items():
        (folder / name).write_text(yaml.safe_dump(content), encoding="utf-8")
    # Not a requirement line: an installer would fetch whatever a public index has under that name.
    (folder / "requirements.txt").write_text(f"# Install gbe {gbe.__version__} or later from its repository.\n")


class _Predictor:
    def __init__(self, model: Any) -> None:
        self.model = model

    def predict(self, model_input: Any, params: dict[str, Any]) -> pd.DataFrame:
        """One row a profile, one column a time."""
        survival = self.model.predict_survival_function(model_input, params["times"])
        return pd.DataFrame(survival, index=getattr(model_input, "index", None), columns=list(params["times"]))


def _load_pyfunc(path: str) -> _Predictor:
    return _Predictor(gbe.load(path))
