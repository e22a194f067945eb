"""Unknown statuses that have no comparable recorded ones.

Imputing moves the share of events among like recorded rows, and no ρ moves a share of 0 or 1. Where the recorded
rows are all of one kind, or there are none, a sensitivity analysis is flat because the data are silent, and not
because the assumption does not matter. Each variable is looked at alone.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gbe.beran.sample import FEWEST_SUBJECTS
from gbe.data.validation.covariates import MOST_GROUPS, Covariate
from gbe.data.validation.rows import Rows
from gbe.errors import UnmatchedWarning
from gbe.messages import private
from gbe.support.typing import Array
from gbe.support.warning import warn

# These trade silence on sound cohorts for misses; benchmark `unmatched` counts the warnings on every law.
_OF_UNKNOWN = 0.2  # the share of all unknown subjects that a stretch of an axis must hold
# Events may be absent early for good reason. So a region counts only if it holds nearly all unknown subjects, or if
# a part of it has this many times the odds of an unknown status elsewhere, with this many standard errors to spare.
_NEARLY_ALL, _CROWDED, _SURE = 0.9, 4.0, 2.0
_CUTS = 7  # of a stretch, whose parts are tried
_STRAYS = 0.02  # the share of a kind, at either end of an axis, that is too few to impute from
_EXPECTED = 30  # a gap inside an axis counts if it would hold this many of the kind, were they spread evenly
MOST_NAMED = 3  # regions, in one warning


@dataclass(frozen=True)
class Unmatched:
    where: str  # as in "with type = LAML"; empty for the whole cohort
    lacks: int | None  # the status that is hardly ever recorded there; None for both
    count: float  # of unknown subjects
    column: int | None = None  # of a level's covariate
    code: float = 0.0  # that level, encoded

    def described(self, kinds: Sequence[str]) -> str:
        lacking = "status" if self.lacks is None else kinds[self.lacks]
        return f"{self.count:,.0f} {self.where or 'in all'}, where next to no {lacking} is recorded"


def kinds_of(cause_names: Sequence[str]) -> tuple[str, str]:
    """What a status of 0 and of 1 are called."""
    return (f"cause but “{cause_names[0]}”", f"“{cause_names[0]}”") if cause_names else ("censoring", "event")


def find_unmatched(rows: Rows, covariates: Sequence[Covariate]) -> list[Unmatched]:
    """The regions whose unknown cases have no comparable recorded ones, the largest first."""
    if rows.known.all() or rows.only_possible_status() is not None:
        return []
    rows = rows.take(~rows.certain)
    for status in (0, 1):
        if not (rows.status == status).any():
            return [Unmatched("", status, float(rows.subjects @ ~rows.known))]
    found = list(_along(rows, rows.time, Covariate("times")))
    for column, covariate in enumerate(covariates):
        values = rows.x[:, column]
        if covariate.selection_only:  # h does not depend on it, so other values stand in
            continue
        if covariate.levels or len(np.unique(values[:1000])) <= MOST_GROUPS >= len(np.unique(values)):
            found += _in_levels(rows, column, covariate)
        else:
            found += _along(rows, values, covariate)
    return sorted(found, key=lambda each: -each.count)


def _stands_out(rows: Rows, region: Array) -> bool:
    unknown, known = rows.subjects * ~rows.known, rows.subjects * rows.known
    inside, outside = unknown @ region, unknown @ ~region
    counts = np.array([inside, known @ ~region, outside, known @ region]) + 0.5
    crowded = np.log(counts) @ [1, 1, -1, -1] - _SURE * np.sqrt(np.sum(1 / counts)) >= np.log(_CROWDED)
    return bool(inside >= FEWEST_SUBJECTS and (crowded or inside >= _NEARLY_ALL * unknown.sum()))


def _any_part_stands_out(rows: Rows, values: Array, region: Array) -> bool:
    unknown = rows.subjects * ~rows.known
    if unknown @ region < _OF_UNKNOWN * unknown.sum():
        return False
    cuts = np.quantile(values[region], np.linspace(0, 1, _CUTS), weights=unknown[region], method="inverted_cdf")
    parts = (region & (values >= low) & (values <= high) for low, high in itertools.combinations(cuts, 2))
    return any(_stands_out(rows, part) for part in parts if unknown @ part >= _OF_UNKNOWN * unknown.sum())


def _in_levels(rows: Rows, column: int, covariate: Covariate) -> Iterator[Unmatched]:
    codes, position = np.unique(rows.x[:, column], return_inverse=True)
    unknown, *recorded = (
        np.bincount(position, rows.subjects * kind) for kind in (~rows.known, rows.status == 0, rows.status == 1)
    )
    for k, label in enumerate(covariate.decode(codes).tolist()):
        lacking = [status for status in (0, 1) if recorded[status][k] <= _STRAYS * unknown[k]]
        if lacking and _stands_out(rows, position == k):
            where = f"with {covariate.name} = {label if covariate.levels else f'{label:.6g}'}"
            yield Unmatched(where, lacking[0] if len(lacking) == 1 else None, unknown[k], column, codes[k])


def _along(rows: Rows, values: Array, covariate: Covariate) -> Iterator[Unmatched]:
    unknown, stretches = rows.subjects * ~rows.known, []
    for status in (0, 1):
        stretches += [(region, status) for region in _gaps(rows, values, rows.status == status)]
    if stretches := [each for each in stretches if _any_part_stands_out(rows, values, each[0])]:
        region, status = max(stretches, key=lambda each: unknown @ each[0])
        low, high = covariate.decode(np.quantile(values[region & ~rows.known], [0, 1]))
        span = private(f"from {low:.4g} to {high:.4g}", "in one range")
        yield Unmatched(f"with {covariate.name} {span}", status, float(unknown @ region))


def _gaps(rows: Rows, values: Array, kind: Array) -> Iterator[Array]:
    """The rows before all but a few of this kind, those after, and those in its widest gap."""
    shares = [_STRAYS, 1 - _STRAYS]
    first, last = np.quantile(values[kind], shares, weights=rows.subjects[kind], method="inverted_cdf")
    yield from (values < first, values > last)
    marks = np.unique(values[kind])
    between, inside = np.searchsorted(marks, values), ~np.isin(values, marks)
    crowds = np.bincount(between, rows.subjects * ~rows.known * inside, len(marks) + 1)[1:-1]
    if len(crowds):
        region = inside & (between == 1 + crowds.argmax())
        if (rows.subjects @ region) * (rows.subjects @ kind) >= _EXPECTED * (rows.subjects @ rows.known):
            yield region


def unmatched_text(found: Sequence[Unmatched], kinds: Sequence[str]) -> str:
    named = "; ".join(each.described(kinds) for each in found[:MOST_NAMED])
    more = f"; and {len(found) - MOST_NAMED} more groups" * (len(found) > MOST_NAMED)
    return f"Some unknown cases have no comparable recorded ones to be imputed from: {named}{more}."


def _like_withdrawals(rows: Rows) -> float:
    """The unknown statuses that come before next to all recorded censorings, if they are many; else 0."""
    censored, unknown = rows.status == 0, rows.subjects * ~rows.known
    if rows.cause is not None or rows.certain.any() or not censored.any():
        return 0.0
    first = np.quantile(rows.time[censored], _STRAYS, weights=rows.subjects[censored], method="inverted_cdf")
    early = float(unknown @ (rows.time < first))
    return early * (early >= max(FEWEST_SUBJECTS, _OF_UNKNOWN * unknown.sum()))


def warn_if_unmatched(rows: Rows, covariates: Sequence[Covariate], cause_names: Sequence[str]) -> None:
    found, said = find_unmatched(rows, covariates), []
    if found and found[0].where:  # stage 1 itself warns where all recorded statuses are alike
        said.append(
            f"{unmatched_text(found, kinds_of(cause_names))} Their curves are the model's extrapolation, which "
            "neither the intervals nor the range of ρ allows for. Report the bounds (model.bounds), or trace some."
        )
    if early := _like_withdrawals(rows):
        said.append(
            f"{early:,.0f} unknown statuses come before almost any recorded censoring, so at every ρ they count as "
            "events at their recorded times. If those subjects left the study free of the event, give them a code, "
            "and list it in lost_values."
        )
    if said:
        warn(" ".join(said), UnmatchedWarning)
