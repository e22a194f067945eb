"""A run's folder, and logging it. Only this package imports MLflow."""

import os

# Both are read when MLflow is imported or first used.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")  # results wait on disk, so give up early
