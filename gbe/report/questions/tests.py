"""The log-rank test and Gray's test of the compared groups."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from gbe.data.validation import cells
from gbe.inference.group_tests import GroupTests
from gbe.report.formats import TEST_NAMES, in_sentence
from gbe.report.privacy.small_counts import Limits
from gbe.report.questions.base import Question, Study
from gbe.report.results import Results
from gbe.report.tabular.rho_table import KeyFigure, key_figure
from gbe.support.typing import Array


class Tests(Question):
    name, from_landmark, kinds = "group_tests", True, ("tests",)

    def queries(self, study: Study) -> list[Any]:
        if study.comparison is None or not study.comparison.has_groups or not study.intervals:
            return []
        if not study.after_loss.is_censoring:  # the page says why there is no test
            return []
        compared = study.comparison.covariate.name
        strata = [
            each for each in cells.as_list(study.cox.get("strata")) if cells.folded(each) != cells.folded(compared)
        ]
        return [lambda model: GroupTests(model, compared, study.targets, strata)]

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array:
        return limits.off_the_steps(table)

    def key_figures(self, results: Results, value: Any) -> Iterable[KeyFigure]:
        if value is not None:
            return ()
        test = "gray" if results.has_causes else "log_rank"
        label = f"p of {'the ' * (test != 'gray')}{TEST_NAMES[test]}"
        label += f" for {in_sentence(results.causes[0])}" * results.has_causes
        return key_figure(results, self.name, label, str, cause=results.causes[0], test=test)
