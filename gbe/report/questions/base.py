"""What a question declares, and what it is asked of."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from gbe.data.validation.causes import ANY_CAUSE
from gbe.inference.across_rho import across_rho, without_details
from gbe.inference.after_loss import AfterLoss
from gbe.inference.asking import Asked, Query
from gbe.inference.comparison import Comparison
from gbe.inference.estimands import Target
from gbe.inference.fit import Fitted
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.report.answers import ReportTables
from gbe.report.charts.paper_figures import PaperFigure
from gbe.report.grids import Grids
from gbe.report.net_study import NetStudy
from gbe.report.privacy.small_counts import Limits
from gbe.report.results import Results
from gbe.report.tabular.paper_tables import PaperTable
from gbe.report.tabular.rho_table import KeyFigure
from gbe.support.typing import Array


@dataclass(frozen=True, kw_only=True)
class Study:
    """One group's model, and what the run wants to know of it."""

    models: list[GeneralizedBeran]  # that of each completed data set
    sets: list[Fitted]  # the same, with the work that earlier questions have done
    varied: GeneralizedBeran | None  # the model whose ρ is varied, if there is one and any status is unknown
    part: ReportTables  # so far
    predict: dict[str, Any]  # the keys of a study's section of that name
    references: dict[str, Any]  # levels, by covariate
    comparison: Comparison | None
    grids: Grids
    intervals: bool
    for_page: bool
    after_loss: AfterLoss
    net: NetStudy | None = None
    asked: dict[str, list[Asked]] = field(default_factory=dict)  # by question, with their answers at each node

    @property
    def model(self) -> GeneralizedBeran:
        return self.models[0]

    @property
    def targets(self) -> dict[str, Target]:
        return self.model.targets(alive_at=self.predict.get("alive_at"))

    @property
    def tested(self) -> dict[str, Target]:
        """The targets of ratios and tests, among which a failure of any cause may be."""
        with_any = self.predict.get("any_cause") and self.model.cause_names
        return self.targets | (self.model.targets(ANY_CAUSE, self.predict.get("alive_at")) if with_any else {})

    @property
    def varies_rho(self) -> bool:
        return self.varied is self.model

    @property
    def cox(self) -> dict[str, Any]:
        return {key: value for key, value in (self.predict.get("cox") or {}).items() if value is not None}


class Estimate(NamedTuple):
    """A number by which MLflow compares runs, and on which a sweep scores a method."""

    kind: str
    cause: str
    covariate: str | None
    value: Any
    time: float | None
    row: dict[Any, Any]  # with ``estimate``, its limits and ``std_error``


class Question:
    """A subclass sets ``name`` and gives its ``queries``. It then has tables at the model's ρ, over ρ and across it."""

    name: ClassVar[str]  # of its table, and of that table's file
    from_landmark: ClassVar[bool] = False  # whether it follows ``alive_at``
    follows_after_loss: ClassVar[bool] = True  # whether it is answered under the model's assumption about the lost
    kinds: ClassVar[tuple[str, ...]] = ()  # of its estimates, by which ``evaluate`` names them
    heading: ClassVar[str] = ""  # of the page's section for its ``paper_tables`` and ``figures``

    @property
    def tables(self) -> tuple[str, ...]:
        return self.name, f"{self.name}_over_rho", f"{self.name}_across_rho"

    def check(self, predict: dict[str, Any], covariates: Sequence[str], compared: str | None) -> None:
        """Refuse a mistake in the study, before anything is fitted."""

    def queries(self, study: Study) -> Sequence[Callable[[Fitted], Query]]:
        """Those whose answers make up its table. There are none if the run does not want it."""
        return []

    def ask_first(self, study: Study) -> dict[str, pd.DataFrame]:
        """The tables that the findings may need."""
        asked = study.asked[self.name] = [
            Asked(each, study.sets, study.predict["level"]) for each in self.queries(study)
        ]
        return {self.name: pd.concat([each.table() for each in asked], ignore_index=True)} if asked else {}

    def ask_rest(self, study: Study) -> dict[str, pd.DataFrame]:
        if not (asked := study.asked.get(self.name)) or not study.varies_rho:
            return {}
        table = pd.concat([without_details(each.along(study.predict["rhos"])) for each in asked], ignore_index=True)
        return {f"{self.name}_over_rho": table, f"{self.name}_across_rho": across(table, study)}

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array | None:
        """The rows of one of its tables that rest on too few to be shown. None keeps back the whole table."""
        return None

    def estimates(self, table: pd.DataFrame, compared: str | None, times: Sequence[float] = ()) -> Iterator[Estimate]:
        """From the table under its ``name``. ``times`` are those of a run's tables."""
        yield from ()

    def key_figures(self, results: Results, value: Any) -> Iterable[KeyFigure]:
        """Its rows in the table of the sensitivity analysis: about one compared value, or for None about none."""
        return ()

    def paper_tables(self, results: Results) -> Iterable[PaperTable]:
        return ()

    def figures(self, results: Results, cause: int) -> Iterable[PaperFigure]:
        return ()


def across(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    assert study.part.rho_range is not None
    return across_rho(table, *study.part.rho_range)
