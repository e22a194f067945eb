"""What each ρ means here, whether traced rows fit the copula, and the bounds where ρ has nothing to act on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gbe.inference.bounds import bounds, marginal_curves
from gbe.inference.defaults import round_times
from gbe.inference.rho_scale import as_varied
from gbe.inference.tables import followed, with_groups
from gbe.inference.unmatched import MOST_NAMED, find_unmatched
from gbe.report.privacy.small_counts import Limits
from gbe.report.questions.base import Question, Study
from gbe.support.typing import Array

WHOLE_COHORT = "Whole cohort"


class MeaningOfRho(Question):
    name = "rho_scale"
    tables = (name, "copula_check")

    def ask_rest(self, study: Study) -> dict[str, pd.DataFrame]:
        if (model := study.varied) is None:
            return {}
        found = {self.name: as_varied(model, study.predict["rhos"])}
        return found if model.rows_.traced is None else found | {"copula_check": model.check_copula()}

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array | None:
        return np.zeros(len(table), dtype=bool) if name == self.name else None


class Bounds(Question):
    """Of the whole cohort, and of each level whose unknown cases have no comparable recorded ones."""

    name, from_landmark = "overall_bounds", True
    tables = (name,)

    def ask_rest(self, study: Study) -> dict[str, pd.DataFrame]:
        if not study.part.unmatched:
            return {}
        model, target, tables = study.model, next(iter(study.targets.values())), {}
        rows, found = model.rows_, find_unmatched(model.rows_, model.covariates_)
        subjects = {WHOLE_COHORT: rows}
        for each in found[:MOST_NAMED] if study.after_loss.jump_to is None else ():  # a level may lack the reference
            if each.column is not None:
                name, own = each.where.removeprefix("with "), rows.take(rows.x[:, each.column] == each.code)
                if own.cluster is not None and len(np.unique(own.cluster)) == 1:
                    name, own = f"{name} (one cluster, taken as independent)", replace(own, cluster=None)
                subjects[name] = own
        for name, own in subjects.items():
            marginal = marginal_curves(model.fits_[0], own).of(target)
            times = np.union1d(round_times(own.time[-1], 100, target.alive_at or 0.0), study.part.landmarks)
            tables[name] = followed(bounds(marginal, times, study.predict["level"]), marginal).drop(columns="profile")
        return {self.name: with_groups(tables, "subjects")}
