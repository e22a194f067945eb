"""A cohort from the user's own file."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from gbe.data import cells, gaps, signs
from gbe.data.accounting import Accounting, codes_by_cause, conditions, has_value
from gbe.data.cohort import Cohort
from gbe.data.declared import Declared
from gbe.data.design import check_clusters, check_weights, effective_size
from gbe.data.file_outcome import FileOutcome, named
from gbe.data.levels import as_levels, typed
from gbe.data.readers import read_table
from gbe.data.readers.request import EVERY_COLUMN
from gbe.errors import InputError
from gbe.support import checks


@dataclass(kw_only=True)
class FileCohort(FileOutcome):
    """The keys of ``data=file``; docs/your-own-data.md and docs/files.md explain them."""

    path: str | None = None
    where: Any = None
    id: str | None = None
    covariates: Any = ()
    selection_only: Any = ()
    by: str | None = None
    categorical: Any = ()
    missing_values: Any = None
    not_missing: Any = None
    keep_missing: Any = False
    drop_missing: bool = False
    weight: str | None = None
    sampling_weight: str | None = None
    cluster: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    catalog: str | None = None

    simulated: ClassVar[bool] = False
    filter_columns: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if self.path is None:
            raise InputError("Set data.path to the file.")
        self.check_outcome_keys()
        checks.one_of(self.drop_missing, "data.drop_missing", (True, False))
        conditions(self.where)

    def keep(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        """The rows that belong to the cohort."""
        return table

    def load(self, seed: int) -> Cohort:
        apart, by = named(*cells.as_list(self.selection_only)), named(self.by)
        kernel = [str(n) for n in cells.as_list(self.covariates) if cells.folded(n) not in map(cells.folded, apart)]
        names = kernel + apart
        _refuse_double_use([*names, *by], self.outcome_columns())
        _refuse_double_use([*names, *by], named(self.ended))
        known = list(dict.fromkeys([*names, *by, *conditions(self.where)]))
        declared = [known[cells.find_column(known, n, "data.covariates")] for n in cells.as_list(self.categorical)]
        kept = gaps.kept_columns(names, self.keep_missing)
        given = {"sample_weight": self.weight, "sampling_weight": self.sampling_weight, "cluster": self.cluster}
        design = {role: str(name) for role, name in given.items() if name is not None}
        used = [*self.outcome_columns(), *named(self.entry, self.ended, self.start), *names, *by, *design.values()]
        used = list(dict.fromkeys(used))

        table = self._read(
            [*used, *named(self.id)], [*declared, *(name for name in known if name not in used or name in by)]
        )
        notes, accounting = list(table.attrs["notes"]), Accounting(len(table))
        table = self._chosen(table, declared, accounting, notes)
        accounting.count_missing(table[used])
        if self.id is not None and cells.folded(self.id) != cells.folded(self.cluster):
            signs.check_ids(table[str(self.id)])
        needed = [name for name in (*names, *by) if name not in kept]
        if self.drop_missing:
            table = self._complete(table, needed, accounting, notes)
        y = self.outcome_of(table, notes)  # first: a row of units or totals is better explained by its time
        gaps.incomplete_rows(table[needed], drop=False, in_command=True)

        X = pd.DataFrame({name: typed(table[name], name in declared) for name in names}, index=table.index)
        notes += filter(None, [gaps.kept_note(X[kept])])
        codes = self._codes(table, y, notes)
        for name, values in X.select_dtypes("category").items():
            notes.append(f"{name} is categorical, with the levels {cells.listing(values.cat.categories)}.")
        notes += _design_notes(table, design)
        return Cohort(
            X=X,
            y=y,
            selection_only=tuple(apart),
            groups=as_levels(table[by[0]], by[0] in declared) if by else None,
            time_label=self.unit or str(self.time),
            notes=tuple(notes),
            design={role: table[name] for role, name in design.items()},
            keep_missing=tuple(name for name in kept if X[name].isna().any()),
            accounting=accounting,
            codes=codes,
        )

    def _read(self, columns: list[str], levels: list[str]) -> pd.DataFrame:
        not_missing = self.not_missing if isinstance(self.not_missing, dict) else {EVERY_COLUMN: self.not_missing}
        if words := self.status_words():
            not_missing = {**not_missing, self.event: [*cells.as_list(not_missing.get(self.event)), *words]}
        keys = ("sheet", "encoding", "delimiter", "decimal", "catalog", "missing_values")
        return read_table(
            str(self.path),
            [*columns, *conditions(self.where), *self.filter_columns],
            not_missing=not_missing,
            text=[*levels, *named(self.event, self.cluster, self.id)],
            **{key: getattr(self, key) for key in keys},
        )

    def _chosen(
        self, table: pd.DataFrame, declared: list[str], accounting: Accounting, notes: list[str]
    ) -> pd.DataFrame:
        whole = table
        table = accounting.without(table, ~table.index.isin(self.keep(table, notes).index), "not in this cohort")
        for name, wanted in conditions(self.where).items():
            found = pd.Series(has_value(whole[name], wanted, name in declared), whole.index)
            before, values = len(table), cells.listing(wanted)
            table = accounting.without(table, ~found[table.index].to_numpy(), f"{name} is not one of {values}")
            notes.append(f"Kept the {len(table)} of {before} rows whose {name} is one of {values}.")
        if not len(table):
            raise InputError("No row meets all the conditions of data.where. Loosen one.")
        return table

    def _complete(
        self, table: pd.DataFrame, needed: list[str], accounting: Accounting, notes: list[str]
    ) -> pd.DataFrame:
        rows, note = gaps.incomplete_rows(table[needed], drop=True, in_command=True)
        table = accounting.without(table, rows, "a covariate is missing")
        notes += filter(None, [note])
        status = table[str(self.ended or self.event or self.time or self.exit)]
        if self.time is not None:
            rows, note = gaps.rows_without_time(self.follow_up_times(table), status)
        else:  # with no other date to fall back on, a blank exit is more often a survivor's than a gap
            rows = gaps.missing(table[str(self.entry)])
            if self.last_contact is not None and self.study_end is None:
                rows |= gaps.missing(table[str(self.exit)]) & gaps.missing(table[str(self.last_contact)])
            known = pd.Series(1.0, table.index, name="date of entry or exit").mask(rows)
            rows, note = gaps.rows_without_time(known, status)
        notes += filter(None, [note])
        return accounting.without(table, rows, "the time is missing")

    def _codes(self, table: pd.DataFrame, y: pd.DataFrame, notes: list[str]) -> dict[str, dict[str, int]]:
        if self.event is None:
            return {}
        column = table[str(self.event)]
        codes = codes_by_cause(Declared.of(column).as_written(column), y)
        for kind, counts in codes.items() if "cause" in y or self.ended is not None else ():
            listed = cells.listing(f"{code} ({count})" for code, count in counts.items()) or "no row"
            notes.append(f"Counted as {kind.strip('()')}: {listed}.")
        return codes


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


def _refuse_double_use(predictors: list[str], outcomes: list[str]) -> None:
    names = [cells.folded(name) for name in (*predictors, *outcomes)]
    for position, name in enumerate((*predictors, *outcomes)):
        if cells.folded(name) in names[:position]:
            raise InputError(f"Column {name!r} is given twice among time, status, covariates and groups. Use it once.")


class PLCO(FileCohort):
    """An export of the NIH PLCO prostate file, restricted to confirmed cancers as in the paper."""

    filter_columns = ("pros_cancer",)

    def keep(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        confirmed = Declared.of(table["pros_cancer"]).named([1])[0]
        kept = table[table["pros_cancer"].astype(object).map(cells.label_key) == cells.label_key(confirmed)]
        if not len(kept):
            raise InputError("No row has pros_cancer = 1. Export the prostate file with its numeric codes.")
        notes.append(f"Kept the {len(kept)} of {len(table)} rows with pros_cancer = 1.")
        return kept
