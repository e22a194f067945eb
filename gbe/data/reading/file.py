"""A cohort from the user's own file."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from gbe.data.cohort import Cohort, Demography
from gbe.data.reading import identifiers
from gbe.data.reading.composite import earliest
from gbe.data.reading.dates import parse_dates
from gbe.data.reading.file_columns import Roles
from gbe.data.reading.file_outcome import FileOutcome, named
from gbe.data.reading.formats import read
from gbe.data.reading.formats.request import EVERY_COLUMN, Request
from gbe.data.reading.life_tables.life_table import LifeTable
from gbe.data.reading.life_tables.matching import matching_column
from gbe.data.reading.life_tables.study import LifeTableSetting
from gbe.data.reading.recode import Logarithm, Merge, rules
from gbe.data.validation import cells, gaps
from gbe.data.validation.accounting import Accounting, codes_by_cause, conditions, has_value
from gbe.data.validation.declared import Declared
from gbe.data.validation.levels import as_levels, finite_numbers
from gbe.data.validation.stacks import ID_COLUMNS, SET_COLUMNS, Stack
from gbe.errors import InputError
from gbe.messages import Message
from gbe.support import checks
from gbe.support.typing import Array
from gbe.support.warning import collected, warn


@dataclass(kw_only=True)
class FileCohort(FileOutcome):
    """The keys of ``data=file``; docs/your-own-data.md and docs/files.md explain them."""

    path: str | None = None
    where: Any = None
    id: str | None = None
    covariates: Any = ()
    selection_only: Any = ()
    auxiliary: Any = ()
    imputation: str | None = None
    by: str | None = None
    categorical: Any = ()
    numeric: Any = ()
    recode: Any = None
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
    life_table: Any = None
    born: str | None = None

    simulated: ClassVar[bool] = False
    filter_columns: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if self.path is None:
            raise InputError("Set data.path to the file.")
        self.parts: dict[str, list[str]] = {}  # the columns of a composite, by the name that it is given
        for key in ("time", "exit"):
            if pd.api.types.is_list_like(given := getattr(self, key)):
                if len(names := named(*given)) < 2:
                    raise InputError(
                        f"data.{key} is one column, or a list of two or more, of which the earliest counts."
                    )
                setattr(self, key, name := "earliest of " + ", ".join(names))
                self.parts[name] = names
        self.check_outcome_keys()
        checks.one_of(self.drop_missing, "data.drop_missing", (True, False))
        if (self.life_table is None) != (self.born is None) or (self.born is not None and self.entry is None):
            raise InputError(
                "Net survival needs data.life_table, and the dates in data.born, data.entry and data.exit."
            )
        conditions(self.where)
        rules(self.recode)
        if len(by := cells.as_list(self.by)) > 1:
            raise InputError(f"data.by takes one column, not {len(by)}. Choose the others' levels with data.where.")

    def outcome_columns(self) -> list[str]:
        return [*super().outcome_columns(), *(each for names in self.parts.values() for each in names)]

    def keep(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        """The rows that belong to the cohort."""
        return table

    def load(self, seed: int) -> Cohort:
        roles, filtered = Roles.of(self, list(conditions(self.where))), list(conditions(self.where))
        used = [*self.outcome_columns(), *named(self.entry, self.ended, self.start, self.censor_column)]
        used += [*named(self.planned_column), *roles.names, *roles.by]
        setting = None if self.life_table is None else LifeTableSetting.of(self.life_table)
        strata = [] if setting is None else self._strata_for(setting.table, used)
        used = list(dict.fromkeys([*used, *roles.design.values(), *strata, *named(self.born)]))
        levels = [*roles.categorical, *roles.by, *(name for name in filtered if name not in used)]
        request = self._request([*used, *named(self.id, self.imputation), *filtered, *self.filter_columns], levels)
        request.covariates = [name for name in roles.names if name not in roles.numeric]
        as_read = read(request)
        notes, accounting = list(as_read.attrs["notes"]), Accounting(len(as_read))
        table = self._chosen(self._recoded(as_read, used), as_read, roles.categorical, accounting, notes)
        table = self._only_subjects(table, request.not_subjects, accounting)
        first, *others = self._completed_sets(table, roles, request.header, accounting, notes)
        accounting.count_missing(first[used])
        self._check_ids(first, request.header)
        roles = roles.with_sets_as_clusters(first)
        cohort = self._cohort(first, as_read, roles, accounting, notes)
        if setting is not None:
            rows, names = first.loc[cohort.y.index], [str(self.born), str(self.entry)]
            dates = self._dates([rows[name] for name in names])
            columns = rows[strata].assign(**dict(zip(names, dates, strict=True)))
            cohort = replace(cohort, demography=Demography(setting, columns, *names))
        with collected():  # they would say the same
            completed = [self._cohort(each, as_read, roles, Accounting(0), []) for each in others]
        return replace(cohort, completed=(cohort, *completed)) if completed else cohort

    def _strata_for(self, table: LifeTable, used: list[str]) -> list[str]:
        """The file's columns that match the life table's."""
        with collected():  # only for the header
            read(request := self._request(named(self.entry), []))
        found = (matching_column(table, name, [*used, *rules(self.recode), *request.header]) for name in table.strata)
        return named(*found)

    def _completed_sets(
        self, table: pd.DataFrame, roles: Roles, header: list[str], accounting: Accounting, notes: list[str]
    ) -> list[pd.DataFrame]:
        """Without multiple imputation, the table is the only one."""
        if self.imputation is None:
            if found := [
                name for name in header if cells.folded(name) in SET_COLUMNS and name not in conditions(self.where)
            ]:
                warn(
                    f"The file has the column {found[0]!r}, as a stack of imputed data sets does, but each row counts "
                    "as a subject. Name that column as data.imputation."
                )
            return [table]
        ids = None if self.id is None else table[str(self.id)]
        if own := [name for name in ID_COLUMNS if name in header]:
            ids = read(self._request([own[0], str(self.imputation)], own[:1]))[own[0]][table.index]
        stack = Stack.of(table[str(self.imputation)], table[[*roles.names, *roles.by, *roles.design.values()]], ids)
        sets = [table.iloc[rows] for rows in stack.sets.values()]
        if ids is not None:  # the fit compares the outcomes, and has no ids
            stack.check_alike(pd.DataFrame({name: cells.distinct(table[name])[0] for name in self.outcome_columns()}))
        accounting.without(table, ~table.index.isin(sets[0].index), "the same subjects in other data sets")
        notes.append(
            f"Pooled {len(sets)} completed data sets, by {self.imputation}. Counts of rows are those of the first."
        )
        return sets

    def _cohort(
        self, table: pd.DataFrame, as_read: pd.DataFrame, roles: Roles, accounting: Accounting, notes: list[str]
    ) -> Cohort:
        def complete(needed: pd.DataFrame, what: str) -> Array:
            rows, note = gaps.incomplete_rows(needed, drop=self.drop_missing, in_command=True)
            notes.extend(filter(None, [note]))
            accounting.without(needed, rows, f"{what} is missing")
            return ~table.index.isin(needed.index[rows])

        if self.drop_missing:
            table = self.with_times(table[complete(table[roles.needed(False)], "a covariate")], accounting, notes)
        table, y = self.followed(table, self.drop_missing, accounting, notes)
        complete(table[roles.needed(False)], "a covariate")
        kept = complete(table.loc[~y["certain"], roles.needed(True)], "an auxiliary variable")
        if not kept.all():
            warn("Only cases can lack an auxiliary variable, so dropping them lowers the risks. Use data.keep_missing.")
            table, y = table[kept], y[kept]
        self._count_recoded(table, as_read, accounting, notes)
        X, codes = roles.covariates(table, y, notes), self._codes(table, y, notes)
        notes += roles.design_notes(table)
        return Cohort(
            X=X,
            y=y,
            selection_only=tuple(roles.selection_only),
            auxiliary=tuple(roles.auxiliary),
            groups=as_levels(table[roles.by[0]], roles.by[0] in roles.categorical) if roles.by else None,
            time_label=self.unit or str(self.time),
            notes=tuple(map(Message, notes)),
            design={role: table[name] for role, name in roles.design.items()},
            keep_missing=tuple(name for name in roles.kept if X[name].isna().any()),
            accounting=accounting,
            codes=codes,
        )

    def _request(self, columns: list[str] | None, levels: list[str]) -> Request:
        not_missing = self.not_missing if isinstance(self.not_missing, dict) else {EVERY_COLUMN: self.not_missing}
        if words := self.status_words():
            not_missing = {**not_missing, self.event: [*cells.as_list(not_missing.get(self.event)), *words]}
        recoded = {cells.folded(name): rule for name, rule in rules(self.recode).items()}
        text = [
            name for name in (*levels, *named(self.event, self.cluster, self.id)) if cells.folded(name) not in recoded
        ]
        if columns is not None:
            columns = [name for name in columns if cells.folded(name) not in recoded and name not in self.parts]
            columns = list(dict.fromkeys([*columns, *(rule.source for rule in recoded.values())]))
        return Request(
            Path(str(self.path)),
            columns,
            sheet=None if self.sheet is None else str(self.sheet),
            not_missing=not_missing,
            text=[*text, *(rule.source for rule in recoded.values() if isinstance(rule, Merge))],
            **{key: getattr(self, key) for key in ("encoding", "delimiter", "decimal", "catalog", "missing_values")},
        )

    def _recoded(self, as_read: pd.DataFrame, used: list[str]) -> pd.DataFrame:
        table = as_read.copy(deep=False)
        for name, rule in rules(self.recode).items():
            values = rule.applied(as_read[rule.source], lambda column: self._dates([column])[0])
            for spelt in {
                name,
                *(n for n in (*used, *conditions(self.where)) if cells.folded(n) == cells.folded(name)),
            }:
                table[spelt] = values
        for name, names in self.parts.items():
            table[name] = earliest([table[each] for each in names], self._times_or_dates)
        return table

    def _times_or_dates(self, columns: list[pd.Series]) -> list[Array]:
        if self.time is not None:
            return list(map(finite_numbers, columns))
        return self._dates(columns)

    def _dates(self, columns: list[pd.Series]) -> list[Array]:
        return [each.values for each in parse_dates(columns, self.date_format, self.date_origin, self.missing_day)]

    def _count_recoded(
        self, table: pd.DataFrame, as_read: pd.DataFrame, accounting: Accounting, notes: list[str]
    ) -> None:
        for name, rule in rules(self.recode).items():
            new, old = table[name], as_read.loc[table.index, rule.source]
            accounting.count_changed((new.notna() & (new.astype(str) != old.astype(str))).to_numpy(), f"{name} recoded")
            if isinstance(rule, Logarithm):
                notes.append(f"data.recode made {name} the logarithm of {rule.source}, to base {rule.base}.")
                continue
            counts = new.value_counts(sort=False)
            notes.append(f"data.recode gave {name} the levels {cells.counted(counts[counts > 0], 40)}.")

    def _chosen(
        self, whole: pd.DataFrame, as_read: pd.DataFrame, declared: list[str], accounting: Accounting, notes: list[str]
    ) -> pd.DataFrame:
        table = accounting.without(whole, ~whole.index.isin(self.keep(whole, notes).index), "not in this cohort")
        for name, wanted in conditions(self.where).items():
            try:
                found = has_value(whole[name], wanted, name in declared)
            except InputError:  # a recoded column may be chosen by its old values too
                found = has_value(as_read.get(name, whole[name]), wanted, name in declared)
            before, values = len(table), "one of " * (len(wanted) > 1) + cells.listing(wanted)
            table = accounting.without(table, ~found[whole.index.isin(table.index)], f"{name} is not {values}")
            notes.append(f"Kept the {len(table)} of {before} rows whose {name} is {values}.")
        if not len(table):
            raise InputError("No row meets all the conditions of data.where. Loosen one.")
        return table

    def _only_subjects(self, table: pd.DataFrame, kinds: dict[int, str], accounting: Accounting) -> pd.DataFrame:
        """``kinds`` has the lines that look like units or totals."""
        for line, kind in kinds.items():
            if self.drop_missing:
                table = accounting.without(table, table.index == line, f"a row of {kind}")
            elif line in table.index:
                advice = (
                    f"Line {line} looks like a row of {kind}. If it is no subject, data.drop_missing=true drops it."
                )
                try:
                    with collected():
                        self.outcome_of(table, [])
                except InputError as error:  # whose own remedy is for a subject's row
                    raise InputError(f"{error.text.marked.partition('. ')[0]}. {advice}") from None
                warn(advice)
        return table

    def _check_ids(self, table: pd.DataFrame, header: list[str]) -> None:
        """If none is named, a column that looks like one is read as well."""
        if self.id is not None:
            if cells.folded(self.id) != cells.folded(self.cluster):
                identifiers.check_ids(table[str(self.id)])
            return
        likely = [name for name in header if identifiers.is_named_like_an_id(name) and "name" not in name.lower()]
        if not likely or cells.folded(self.cluster) in map(cells.folded, likely):
            return
        with suppress(InputError):  # a column that was not asked for must not block a run
            with collected():
                ids = read(self._request([*likely, *self.outcome_columns()], likely)).reindex(table.index)
            if all(identifiers.repeats(ids[name]) for name in likely):
                others = ids[[]]
                with suppress(InputError), collected():
                    others = read(self._request(None, [])).reindex(table.index)
                identifiers.warn_of_repeats(ids[likely[0]], others)

    def _codes(self, table: pd.DataFrame, y: pd.DataFrame, notes: list[str]) -> dict[str, dict[str, int]]:
        if self.event is None:
            return {}
        column = table[str(self.event)]
        codes = codes_by_cause(Declared.of(column).as_written(column), y)
        for kind, counts in codes.items() if "cause" in y or self.ended is not None else ():
            listed = cells.counted(counts) if counts else "no row"
            notes.append(f"Counted as {kind.strip('()')}: {listed}.")
        return codes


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
