"""The short summary that a notebook shows of a fitted model."""

from html import escape
from typing import Any

import numpy as np


def overview(model: Any) -> str:
    parts = list(getattr(model.completed[0], "models_", {"": model.completed[0]}).values())
    first = parts[0]
    names = model.cause_names or ["events"]
    recorded = np.sum([part.rows_.recorded() @ part.rows_.subjects for part in parts], axis=0)
    total, unknown = (
        sum(part.rows_.subjects @ chosen(part.rows_) for part in parts) for chosen in (_everyone, _unknown)
    )
    indicator = type(first.indicator_).__name__ if first.indicator is not None else "none"
    if getattr(first.indicator_, "rho_identified_", "no ρ") != "no ρ" and unknown:
        verdict = {None: "assumed", True: "learned", False: "not identified"}[first.indicator_.rho_identified_]
        indicator += f", ρ = {np.mean([part.indicator_.rho_ for part in parts]):.2f} ({verdict})"
    lost = sum(part.rows_.subjects @ part.rows_.lost for part in parts)
    rows = {
        "Subjects": f"{total:,.0f}" + f", in {len(parts)} groups" * (len(parts) > 1),
        "Recorded": ", ".join(f"{count:,.0f} {name}" for name, count in zip(names, recorded, strict=True)),
        "Unknown": f"{unknown:,.0f}; model: {indicator}",
        "Lost": f"{lost:,.0f}; {'censored' if model.after_loss_.is_censoring else model.after_loss_}" * bool(lost),
        "Covariates": ", ".join(each.name for each in first.covariates_ if each.in_curves and not each.gaps_of)
        or "none",
        "Completed data sets": str(len(model.completed)) * (len(model.completed) > 1),
    }
    cells = "".join(f"<tr><th>{name}</th><td>{escape(text)}</td></tr>" for name, text in rows.items() if text)
    return f"<table><caption>gbe.{type(model).__name__}, fitted</caption>{cells}</table>"


def _everyone(rows: Any) -> Any:
    return np.ones(len(rows.time))


def _unknown(rows: Any) -> Any:
    return ~rows.known
