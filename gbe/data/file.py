"""A cohort from the user's own file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from gbe.data import cells, covariates
from gbe.data.accounting import UNKNOWN_CAUSE, Accounting, codes_by_cause, conditions, has_value, rows_without_time
from gbe.data.cohort import Cohort
from gbe.data.design import check_clusters, check_weights, effective_size
from gbe.data.outcome import outcome
from gbe.data.readers import read_table
from gbe.data.times import times_since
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
    causes: Any = None
    ended: str | None = None
    start: str | None = None
    where: Any = None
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
        conditions(self.where)

    def keep(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        """The rows that belong to the cohort."""
        return table

    def load(self, seed: int) -> Cohort:
        apart = [str(name) for name in cells.as_list(self.selection_only)]
        by = [] if self.by is None else [str(self.by)]
        kernel = [str(n) for n in cells.as_list(self.covariates) if cells.folded(n) not in map(cells.folded, apart)]
        own = _named(self.time, self.entry, self.exit, self.event, self.observed)
        _refuse_double_use([*kernel, *apart, *by], [name for name in own if name != str(self.entry)])
        _refuse_double_use([*kernel, *apart, *by], _named(self.ended))
        given = {"sample_weight": self.weight, "sampling_weight": self.sampling_weight, "cluster": self.cluster}
        design = {role: str(name) for role, name in given.items() if name is not None}
        used = list(dict.fromkeys([*own, *_named(self.ended, self.start), *kernel, *apart, *by, *design.values()]))
        assert self.path is not None
        table = read_table(
            str(self.path),
            [*used, *conditions(self.where), *self.filter_columns],
            sheet=self.sheet,
            encoding=self.encoding,
            delimiter=self.delimiter,
            decimal=self.decimal,
        )
        notes, labels = list(table.attrs["notes"]), table.attrs["value_labels"].get(str(self.event), {})
        accounting = Accounting(len(table))
        table = self._chosen(table, accounting, notes)
        accounting.count_missing(table[used])
        if self.drop_missing:
            table = self._complete(table, kernel + apart + by, accounting, notes)
        y = self._outcome(table, labels)  # first: a row of units or totals is better explained by its time
        covariates.incomplete_rows(table[kernel + apart + by], False, "data.drop_missing=true")

        names = kernel + apart
        as_levels = {names[cells.find_column(names, n, "data.covariates")] for n in cells.as_list(self.categorical)}
        X = pd.DataFrame({name: covariates.typed(table[name], name in as_levels) for name in names}, index=table.index)
        codes = codes_by_cause(table[str(self.event)], y) if "cause" in y else {}
        for cause, counts in codes.items():
            listed = cells.listing(f"{code} ({count})" for code, count in counts.items()) or "no row"
            notes.append(f"Counted as {'of unknown cause' if cause == UNKNOWN_CAUSE else cause}: {listed}.")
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
            accounting=accounting,
            codes=codes,
        )

    def _chosen(self, table: pd.DataFrame, accounting: Accounting, notes: list[str]) -> pd.DataFrame:
        whole, labels = table, table.attrs["value_labels"]
        table = accounting.without(table, ~table.index.isin(self.keep(table, notes).index), "not in this cohort")
        for name, wanted in conditions(self.where).items():
            found = pd.Series(has_value(whole[name], _as_labels(wanted, labels.get(name, {}))), whole.index)
            before, values = len(table), cells.listing(wanted)
            table = accounting.without(table, ~found[table.index].to_numpy(), f"{name} is not one of {values}")
            notes.append(f"Kept the {len(table)} of {before} rows whose {name} is one of {values}.")
        if len(whole) and not len(table):
            raise InputError("No row meets all the conditions of data.where. Loosen one.")
        return table

    def _complete(
        self, table: pd.DataFrame, predictors: list[str], accounting: Accounting, notes: list[str]
    ) -> pd.DataFrame:
        gaps, note = covariates.incomplete_rows(table[predictors], True, "data.drop_missing=true")
        table = accounting.without(table, gaps, "a covariate is missing")
        notes += [note] * bool(note)
        if self.time is not None:  # a blank date is more often a survivor's than a gap
            gaps = rows_without_time(table[str(self.time)], table[str(self.ended or self.event)])
            notes += [f"Dropped {gaps.sum()} of {len(table)} rows with no {self.time}."] * bool(gaps.any())
            table = accounting.without(table, gaps, "the time is missing")
        return table

    def _times(self, table: pd.DataFrame) -> list[pd.Series]:
        """Of exit and, if it is delayed, of entry."""
        names = _named(self.exit if self.time is None else self.time, self.start)
        if self.time is not None:
            return [table[name] for name in names]
        found = times_since(table[str(self.entry)], [table[name] for name in names], self.unit, self.date_format)
        return [pd.Series(times, table.index, name=name) for name, times in zip(names, found, strict=True)]

    def _outcome(self, table: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
        time, start, *_ = *self._times(table), None
        lists = {
            role: None if getattr(self, role) is None else _as_labels(cells.as_list(getattr(self, role)), labels)
            for role in _ROLES
        }
        causes = self.causes
        if isinstance(causes, Mapping):
            causes = {name: _as_labels(cells.as_list(codes), labels) for name, codes in causes.items()}
        for role, code in (("censored_values", "0"), ("event_values", "1"))[: 2 if causes is None else 1]:
            taken = {cells.label_key(value) for listed in _ROLES[:3] for value in lists[listed] or ()}
            if not lists[role] and cells.label_key(labels.get(code)) in _USUAL[code] - taken:
                lists[role] = [labels[code]]
        marks = {key: table[str(name)] for key in ("observed", "ended") if (name := getattr(self, key)) is not None}
        given: dict[str, Any] = {"causes": causes, "start": start, **marks, **lists}
        return outcome(time, table[str(self.event)], unit=self.unit, probabilities=False, **given)


def _named(*columns: Any) -> list[str]:
    return [str(name) for name in columns if name is not None]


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
