"""The figures of a summary, over any groups and replicates."""

from typing import Any

import numpy as np
import pandas as pd

from gbe.report.answers import ReportTables


def mise_facts(replicates: pd.DataFrame) -> dict[str, Any]:
    return dict(zip(("mise", "mise_q25", "mise_q75"), replicates["mise"].quantile([0.5, 0.25, 0.75]), strict=True))


def joint_facts(parts: list[ReportTables], replicates: pd.DataFrame | None) -> dict[str, Any]:
    """Over groups or replicates, ρ and bandwidths are medians, and ρ is identified only if it always is."""
    each, first = [part.facts for part in parts], parts[0].facts
    learned = first["rho_identified"] is not None
    facts = {
        "rho": None if first["rho"] is None else float(np.median([part["rho"] for part in each])),
        "rho_identified": all(part["rho_identified"] for part in each) if learned else None,
        "rho_interval": first["rho_interval"] if len(each) == 1 else None,
        "covariates": first["covariates"],
        "bandwidth": np.median([part["bandwidth"] for part in each], axis=0).tolist(),
        **dict.fromkeys(("mise", "mise_q25", "mise_q75")),
    }
    if len(each) == 1:
        facts |= {key: first[key] for key in ("rho_scale", "rho_by_level", "rho_follows") if first.get(key)}
        facts |= {"rho_constant_p": first["rho_constant_p"]} if "rho_constant_p" in first else {}
    elif not learned and len({part["rho"] for part in each}) > 1:
        facts["rho_by_level"] = {part.group: part.facts["rho"] for part in parts}
    if len(each) > 1 and first.get("rho_follows"):
        facts["rho_follows"] = first["rho_follows"]
    if parts[0].group:
        facts["groups"] = {part.group: part.facts for part in parts}
    if replicates is not None:
        facts |= mise_facts(replicates)
        facts["bandwidth"] = replicates.filter(regex="^bandwidth_").median().tolist()
        if learned and len(replicates) > 1:
            identified = bool(replicates["rho_identified"].all())
            facts |= {
                "rho": float(replicates["rho"].median()),
                "rho_identified": identified,
                "rho_interval": None,
            }
    return facts
