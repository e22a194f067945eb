"""Loss to follow-up: who left the study free of any event, and until when they should have been followed."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells, labels
from gbe.data.validation.censoring import outlasting
from gbe.data.validation.gaps import missing
from gbe.data.validation.status import among
from gbe.data.validation.times import check_times
from gbe.errors import InputError
from gbe.support import checks
from gbe.support.typing import Array
from gbe.support.warning import warn

_LEAVING = re.compile(
    r"\b(withdr[ae]w\w*|drop(ped)?[ _-]?outs?|lost|loss to|ltfu?|lfu|discontinu\w*|emigrat\w*|moved( away)?"
    r"|left( the)? (study|trial)|perdue? de vue)\b"
)


def like_withdrawals(codes: Iterable[Any]) -> list[Any]:
    """Those of some status codes whose words say that the subject left. A lost certificate is no such thing."""
    words = {code: cells.folded(code).replace("_", " ") for code in codes}
    return [
        code for code, text in words.items() if _LEAVING.search(text) and not re.search("cause|certif|record", text)
    ]


def warn_of_withdrawals(name: Any, unknown_codes: Iterable[Any]) -> None:
    if found := like_withdrawals(unknown_codes):
        warn(
            f"In {name!r}, {cells.listing(map(repr, found))} counts as an unknown status, which says that the event "
            "may have happened at the recorded time. If those subjects left the study free of the event, that biases "
            "the curves at every ρ: list the code in lost_values instead."
        )


def check_lost_codes(lost: list[Any], others: dict[str, list[Any]]) -> None:
    spelt = set(map(labels.spelling, lost))
    for name, codes in others.items():
        if both := [code for code in codes if labels.spelling(code) in spelt]:
            raise InputError(
                f"{both[0]!r} is in both lost_values and {name}. Someone who is lost is known to be free of any event "
                "at the recorded time. If that is so, keep the code in lost_values alone."
            )


def lost_rows(codes: pd.Series, listed: list[Any], failed: Array | None) -> Array | None:
    """None if no code is listed. ``failed`` is the vital status, if there is one."""
    if not listed:
        return None
    lost = among(codes, listed)
    if failed is not None and (clash := lost & failed).any():
        raise InputError(
            f"{cells.title(codes)} has one of lost_values in {cells.rows_of(codes, clash)}, where ended says that the "
            "subject failed. Correct one of the two. If only the cause was lost, use unknown_values."
        )
    return lost


def planned_ends(given: Any, y: pd.DataFrame, unit: str | None) -> Array:
    """NaN for those who were not lost, and by default the last time."""
    lost, time = y["lost"].to_numpy(), y["time"].to_numpy()
    ends = np.where(lost, np.nanmax(time), np.nan)
    if isinstance(given, pd.Series):
        if (absent := lost & missing(given)).any():
            raise InputError(
                f"planned_end is missing in {cells.rows_of(given, absent, show=False)}, where the subject was lost. "
                "Give the time at which their follow-up would have ended."
            )
        ends[lost] = check_times(given[lost], unit) if lost.any() else 0.0
    elif given is not None:
        ends[lost] = checks.between(given, "planned_end", 0, np.inf, ", on the scale of the times")
    if (early := outlasting(time, ends)).any():
        where = cells.rows_of(given if isinstance(given, pd.Series) else y["time"], early, show=False)
        raise InputError(
            f"planned_end is before the time of loss in {where}. It is when follow-up would have ended, counted from "
            "the same origin as the times. Correct it, or list those subjects as censored."
        )
    return ends
