"""A cohort from the user's own file."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from gbe.data import cells, covariates
from gbe.data.cohort import Cohort
from gbe.data.design import check_clusters, check_weights, effective_size
from gbe.data.outcome import outcome
from gbe.data.readers import read_table
from gbe.data.times import follow_up
from gbe.errors import InputError
from gbe.support import checks

_ROLES = ("event_values", "censored_values", "unknown_values", "certain_values")
# Value labels that confirm the usual meaning of 0 and 1.
_USUAL = {
    "0": {"no", "alive", "censored", "no event"},
    "1": {"yes", "dead", "died", "death", "event", "failure"},
}


@dataclass(kw_only=True)
class FileCohort:
    """The keys of ``data=file``; docs/your-own-data.md explains them."""

    path: str | None = None
    time: str | None = None
    event: str | None = None
    covariates: Any = ()
    selection_only: Any = ()
    event_values: Any = None
    censored_values: Any = None
    unknown_values: Any = None
    certain_values: Any = None
    observed: str | None = None
    entry: str | None = None
    exit: str | None = None
    unit: str | None = None
    date_format: str | None = None
    by: str | None = None
    categorical: Any = ()
    drop_missing: bool = False
    weight: str | None = None
    sampling_weight: str | None = None
    cluster: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None

    simulated: ClassVar[bool] = False
    filter_columns: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for key, meaning in (("path", "the file"), ("event", "the column of statuses")):
            if getattr(self, key) is None:
                raise InputError(f"Set data.{key} to {meaning}.")
        if (self.time is None) == (self.entry is None) or (self.entry is None) != (self.exit is None):
            raise InputError("Set either data.time to the column of follow-up times, or both data.entry and data.exit.")
        checks.one_of(self.drop_missing, "data.drop_missing", (True, False))

    def keep(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        """The rows that belong to the cohort."""
        return table

    def load(self, seed: int) -> Cohort:
        apart = [str(name) for name in cells.as_list(self.selection_only)]
        by = [] if self.by is None else [str(self.by)]
        kernel = [str(n) for n in cells.as_list(self.covariates) if cells.folded(n) not in map(cells.folded, apart)]
        own = [str(name) for name in (self.time, self.entry, self.exit, self.event, self.observed) if name is not None]
        _refuse_double_use([*kernel, *apart, *by], [name for name in own if name != str(self.entry)])
        given = {"sample_weight": self.weight, "sampling_weight": self.sampling_weight, "cluster": self.cluster}
        design = {role: str(name) for role, name in given.items() if name is not None}
        assert self.path is not None
        table = read_table(
            str(self.path),
            [*own, *kernel, *apart, *by, *design.values(), *self.filter_columns],
            sheet=self.sheet,
            encoding=self.encoding,
            delimiter=self.delimiter,
            decimal=self.decimal,
        )
        notes, labels = list(table.attrs["notes"]), table.attrs["value_labels"].get(str(self.event), {})
        table = self.keep(table, notes)
        if not self.drop_missing:  # a row of units or totals is better explained by its time than by its gaps
            y = self._outcome(table, labels)
        gaps, note = covariates.incomplete_rows(table[kernel + apart + by], self.drop_missing, "data.drop_missing=true")
        if self.drop_missing:
            table = table[~gaps]
            y = self._outcome(table, labels)

        names = kernel + apart
        as_levels = {names[cells.find_column(names, n, "data.covariates")] for n in cells.as_list(self.categorical)}
        X = pd.DataFrame({name: covariates.typed(table[name], name in as_levels) for name in names}, index=table.index)
        notes += [note] * bool(note)
        for name, values in X.select_dtypes("category").items():
            notes.append(f"{name} is categorical, with the levels {cells.listing(values.cat.categories)}.")
        notes += _design_notes(table, design)
        return Cohort(
            X=X,
            y=y,
            selection_only=tuple(apart),
            groups=covariates.typed(table[by[0]], categorical=True) if by else None,
            time_label=self.unit or str(self.time),
            notes=tuple(notes),
            design={role: table[name] for role, name in design.items()},
        )

    def _outcome(self, table: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
        if self.time is None:
            time = follow_up(table[str(self.entry)], table[str(self.exit)], self.unit, self.date_format)
        else:
            time = table[str(self.time)]
        lists = {role: _as_labels(cells.as_list(getattr(self, role)), labels) for role in _ROLES}
        for role, code in (("censored_values", "0"), ("event_values", "1")):
            taken = {cells.label_key(value) for listed in _ROLES[:3] for value in lists[listed]}
            if not lists[role] and cells.label_key(labels.get(code)) in _USUAL[code] - taken:
                lists[role] = [labels[code]]
        observed = None if self.observed is None else table[str(self.observed)]
        return outcome(time, table[str(self.event)], observed=observed, unit=self.unit, probabilities=False, **lists)


def _design_notes(table: pd.DataFrame, design: dict[str, str]) -> list[str]:
    notes = []
    for role, key in (("sample_weight", "data.weight"), ("sampling_weight", "data.sampling_weight")):
        if role in design:
            weight = check_weights(table[design[role]], len(table), key)
            if role == "sample_weight":
                note = f"Each row counts as {design[role]} equal rows, {weight.sum():,.10g} subjects in all."
            else:
                note = f"Subjects are weighted by {design[role]}, in effect {effective_size(weight):,.0f} of them."
            notes.append(note + f" {(weight == 0).sum()} rows of weight 0 are left out." * (not weight.all()))
    if "cluster" in design:
        count = len(check_clusters(table[design["cluster"]]).categories)
        notes.append(f"Intervals allow for {count} clusters, by {design['cluster']}.")
    return notes


def _as_labels(values: list[Any], labels: dict[str, str]) -> list[Any]:
    """In a file with value labels, a status may be named by its label or by its code."""
    shown = set(map(cells.label_key, labels.values()))
    return [v if cells.label_key(v) in shown else labels.get(cells.label_key(v), v) for v in values]


def _refuse_double_use(predictors: list[str], outcomes: list[str]) -> None:
    names = [cells.folded(name) for name in (*predictors, *outcomes)]
    for position, name in enumerate((*predictors, *outcomes)):
        if cells.folded(name) in names[:position]:
            raise InputError(f"Column {name!r} is given twice among time, status, covariates and groups. Use it once.")


class PLCO(FileCohort):
    """An export of the NIH PLCO prostate file, restricted to confirmed cancers as in the paper."""

    filter_columns = ("pros_cancer",)

    def keep(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        confirmed = _as_labels([1], table.attrs["value_labels"].get("pros_cancer", {}))[0]
        kept = table[table["pros_cancer"].astype(object).map(cells.label_key) == cells.label_key(confirmed)]
        if not len(kept):
            raise InputError("No row has pros_cancer = 1. Export the prostate file with its numeric codes.")
        notes.append(f"Kept the {len(kept)} of {len(table)} rows with pros_cancer = 1.")
        return kept
