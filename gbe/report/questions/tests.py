"""The log-rank test and Gray's test of the compared groups."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar

import pandas as pd

from gbe.data.validation import cells
from gbe.errors import InputError
from gbe.inference.fit import Fitted
from gbe.inference.group_tests import ORDER, GroupTests
from gbe.report.formats import TEST_NAMES, capitalised, in_sentence, joined, level_label, p_value
from gbe.report.privacy.small_counts import Limits
from gbe.report.questions.base import Question, Study
from gbe.report.results import Results
from gbe.report.tabular.paper_tables import INDENT, PaperTable, Row, test_cells
from gbe.report.tabular.rho_table import KeyFigure, key_figure
from gbe.support import checks
from gbe.support.typing import Array


class Tests(Question):
    name, from_landmark = "group_tests", True
    kinds: ClassVar[tuple[str, ...]] = ("tests",)
    compare = "all"

    def queries(self, study: Study) -> list[Any]:
        if study.comparison is None or not study.comparison.has_groups or not study.intervals:
            return []
        if not study.after_loss.is_censoring:  # the page says why there is no test
            return []
        return [self._query(study)]

    def _query(self, study: Study) -> Callable[[Fitted], GroupTests]:
        compared = str(study.part.compared)
        strata = [
            each for each in cells.as_list(study.cox.get("strata")) if cells.folded(each) != cells.folded(compared)
        ]
        return lambda model: GroupTests(model, compared, study.tested, strata, self.compare)

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array:
        return limits.off_the_steps(table)

    def key_figures(self, results: Results, value: Any) -> Iterable[KeyFigure]:
        if value is not None:
            return ()
        test = "gray" if results.has_causes else "log_rank"
        label = f"p of {'the ' * (test != 'gray')}{TEST_NAMES[test]}"
        label += f" for {in_sentence(results.causes[0])}" * results.has_causes
        return key_figure(results, self.name, label, str, cause=results.causes[0], test=test)


class _MoreTests(Tests):
    heading, kinds = "More tests of the groups", ()

    def check(self, predict: dict[str, Any], covariates: Sequence[str], compared: str | None) -> None:
        for each in cells.as_list(predict.get("compare_groups")):
            checks.one_of(each, "predict.compare_groups", ("pairs", "trend"))
            if compared is None:
                raise InputError("predict.compare_groups needs the covariate of the groups. Set predict.standardize.")

    def queries(self, study: Study) -> list[Any]:
        if self.compare not in cells.as_list(study.predict.get("compare_groups")):
            return []
        # These were asked for, so a reason against them is raised.
        return [self._query(study)]

    def key_figures(self, results: Results, value: Any) -> Iterable[KeyFigure]:
        return ()

    def _notes(self, results: Results) -> list[str]:
        strata = [each for each in results.about["strata"] if each != results.compared]
        return [f"Not adjusted, but stratified by {joined(strata)}." if strata else "Not adjusted for any covariate."]


def _named(results: Results, cause: Any, test: Any) -> str:
    return capitalised(TEST_NAMES[test]) + f" for {in_sentence(cause)}" * results.has_causes


class Pairs(_MoreTests):
    name, compare = "group_pairs", "pairs"

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array:
        return limits.off_the_steps(table) | limits.off_the_steps(table.assign(value=table["reference"]))

    def paper_tables(self, results: Results) -> Iterator[PaperTable]:
        if (answer := results.answer(self.name)) is None:
            return
        rows: list[Row] = []
        for (cause, test), own in answer.table.groupby(["cause", "test"], sort=False):
            rows.append((_named(results, cause, test), []))
            for row in own.itertuples():
                label = f"{INDENT}{level_label(row.value)} vs {level_label(row.reference)}"
                rows.append((label, [*test_cells(row), (p_value(row.p_adjusted), "")]))
        notes = [*self._notes(results), "Holm's adjustment is over the pairs under one heading."]
        caption = f"Tests of each two groups of {results.compared}{answer.whom}"
        yield PaperTable(caption, "", ["χ²", "df", "p", "p, Holm"], rows, notes)


class Trend(_MoreTests):
    name, compare = "group_trend", "trend"

    def paper_tables(self, results: Results) -> Iterator[PaperTable]:
        if (answer := results.answer(self.name)) is None:
            return
        table = answer.table.assign(note=answer.table["note"].fillna("").str.replace(f"(; )?{ORDER}.*", "", regex=True))
        rows: list[Row] = [(_named(results, row.cause, row.test), test_cells(row)) for row in table.itertuples()]
        levels = results.rows("baseline", split="cohort", statistic="level", covariate=results.compared)
        order = f"in the order {', '.join(map(level_label, levels['value']))}" if len(levels) else "in their order"
        notes = [*self._notes(results), f"The groups are scored 0, 1, 2, … {order}."]
        yield PaperTable(f"Tests for trend over {results.compared}{answer.whom}", "", ["χ²", "df", "p"], rows, notes)
