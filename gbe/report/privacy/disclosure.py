"""What a result may show to those who may not see the rows."""

from typing import Any

import numpy as np
import pandas as pd

from gbe.messages import FEWEST_ALIKE, Message

RARE_CODES = "(rare codes)"


def shareable(summary: dict[str, Any]) -> dict[str, Any]:
    """Those entries of a summary that may quote a patient's values, without them."""
    found: dict[str, Any] = {key: [Message(text).shared for text in summary[key]] for key in ("notes", "warnings")}
    if "codes" in summary:
        found["codes"] = {kind: _without_rare(counts) for kind, counts in summary["codes"].items()}
    return found


def _without_rare(counts: dict[str, int]) -> dict[str, int]:
    common = {code: count for code, count in counts.items() if count >= FEWEST_ALIKE}
    rest = sum(counts.values()) - sum(common.values())
    return common | ({RARE_CODES: rest} if rest else {})


def with_round_times(table: pd.DataFrame, step: float) -> pd.DataFrame:
    """A median, or a limit of one, is the time of some subject's event."""
    rules: dict[str, Any] = {"estimate": np.round, "lower": np.floor, "upper": np.ceil, "std_error": np.ceil}
    rules |= {"first_quartile": np.round, "median": np.round, "third_quartile": np.round}
    if "statistic" not in table or not (rows := table["statistic"].isin(["quantile", "follow_up", "time"])).any():
        return table
    names = table.columns.intersection(list(rules))
    return table.assign(**{n: table[n].mask(rows, (step * rules[n](table[n] / step)).round(12)) for n in names})
