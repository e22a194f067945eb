"""The curves that a paper shows, their medians, and the table that describes the groups."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbe.errors import InputError
from gbe.inference.baseline import balance, baseline
from gbe.inference.group_curves import ADJUSTED, OWN, WHOLE, GroupCurves
from gbe.inference.intervals import Reference
from gbe.inference.pooling import pooled
from gbe.models.comparisons import ONE_EVENT
from gbe.report.answers import Status, status_of
from gbe.report.privacy.small_counts import Limits
from gbe.report.questions.base import Estimate, Question, Study
from gbe.support.typing import Array


class Groups(Question):
    name, from_landmark = "group_curves", True
    tables = (name, "group_medians", "baseline", "balance")

    def check(self, predict: dict[str, Any], covariates: Sequence[str], compared: str | None) -> None:
        if predict.get("balance") and compared is None:
            raise InputError("predict.balance needs the covariate of the groups. Set predict.standardize.")

    def ask_rest(self, study: Study) -> dict[str, pd.DataFrame]:
        if not study.predict.get("balance") or study.comparison is None:
            return {}
        if not study.comparison.has_groups:
            raise InputError("predict.balance needs groups, and predict.standardize names a measurement. Drop it.")
        return {"balance": pooled([balance(each, study.comparison) for each in study.sets], Reference(), None)}

    def ask_first(self, study: Study) -> dict[str, pd.DataFrame]:
        if not study.for_page:
            return {}
        comparison, end, kinds = study.comparison, study.model.last_time, [WHOLE]
        exact = np.union1d(study.part.landmarks, study.part.main_time)
        exact = exact[exact <= end]
        if comparison is not None and comparison.has_groups:
            kinds.append(OWN)
        if comparison is not None and (not comparison.has_groups or study.model.rows_.in_curves.sum() > 1):
            kinds.append(ADJUSTED)
        curves, medians = GroupCurves(
            comparison=comparison,
            targets=study.targets,
            times=np.union1d(study.grids.shared_times(study.predict.get("alive_at") or 0.0, end), exact),
            exact=exact,
            level=study.predict["level"],
            rhos=study.predict["rhos"] if study.varies_rho else None,
            rho_range=study.part.rho_range,
        ).tables(study.sets, kinds)
        described = pooled([baseline(each, comparison, list(study.targets)) for each in study.sets], Reference(), None)
        return {self.name: curves, "group_medians": medians, "baseline": described}

    def estimates(self, table: pd.DataFrame, compared: str | None, times: Sequence[float] = ()) -> Iterator[Estimate]:
        """Of one event, which has no other table of the whole cohort: the risk at the tables' times."""
        rows = table[(table["kind"] == WHOLE) & (table["cause"] == ONE_EVENT) & table["time"].isin(times)]
        for row in rows[status_of(rows) == Status.ESTIMATED].to_dict("records"):
            yield Estimate("risk", row["cause"], None, None, row["time"], row)

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array | None:
        """The curves themselves have been coarsened. A standardised difference would give back a rounded count."""
        if name == "balance":
            return None
        if name == "baseline":
            return table["n"].to_numpy() < limits.minimum
        return np.zeros(len(table), dtype=bool) if name == self.name else limits.off_the_steps(table)
