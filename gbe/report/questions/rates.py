"""Person-time and crude rates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation.design import ONE_CLUSTER, cluster_notes
from gbe.data.validation.times import is_unit
from gbe.errors import InputError
from gbe.inference.comparison import Comparison
from gbe.inference.estimands import Target, after_landmark
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.group_curves import recorded_events
from gbe.inference.hazard_ratios import FEW_EVENTS
from gbe.inference.intervals import Reference
from gbe.inference.variance import Covariances, Derivative
from gbe.report.answers import Reading
from gbe.report.formats import alike, count, level_label
from gbe.report.questions.base import Question, Study
from gbe.report.results import Results
from gbe.report.tabular.paper_tables import INDENT, PaperTable, Row, estimate_cell, level_note
from gbe.support.influence import Influence
from gbe.support.typing import Array

_PER = 1000  # units of person-time, in the table


@dataclass(frozen=True)
class _Rate:
    """The estimand Σ wP / Σ wE of each group and cause, where E is a row's time at risk."""

    members: Array  # groups × rows
    exposure: Array
    counted: Array  # whether a row's event counts

    def _parts(self, fit: TwoStageFit) -> tuple[Array, Array, Array]:
        """Each row's share of its groups' person-time, for each unit of its own; its events; and its exposure."""
        members, exposure = fit.own_rows(self.members) * fit.own_rows(self.counted), fit.own_rows(self.exposure)
        total = members @ (fit.smoother.sample.weight * exposure)
        return members / np.where(total > 0, total, np.inf)[:, None], fit.probabilities, exposure

    def value(self, fit: TwoStageFit) -> Array:
        shares, events, _ = self._parts(fit)
        return ((shares * fit.smoother.sample.weight) @ events.T)[..., None]

    def derivative(self, fit: TwoStageFit) -> Derivative:
        (shares, events, exposure), rate = self._parts(fit), self.value(fit)

        def by_weight(rows: Array) -> Array:
            return (shares[:, None, rows] * (events[:, rows] - rate * exposure[rows])).reshape(rate.size, -1).T

        def by_events(cause: int, rows: Array) -> Array:
            return np.kron(shares[:, rows].T, np.eye(len(events))[cause])

        return Derivative(rate, [Influence(np.ones(len(exposure), dtype=bool), by_weight)], by_events)


class GroupRates:
    """For the cohort, whose ``value`` is blank, and each compared group. Limits are set on the log scale."""

    def __init__(self, model: Fitted, comparison: Comparison | None, targets: Mapping[str, Target]) -> None:
        self.models, self.targets = [model.with_fits(TwoStageFit.without_guide)], targets
        self.rows = rows = model.rows_.take(model.fits_[0].used)
        self.groups: dict[Any, Array] = {None: np.ones(len(rows.time), dtype=bool)}
        if comparison is not None and comparison.has_groups:
            codes = model.fits_[0].smoother.sample.x[:, comparison.column]
            self.groups |= dict(zip(comparison.labels, codes == comparison.values[:, None], strict=True))
        alive_at = next(iter(targets.values())).alive_at
        entry = np.maximum(0.0 if rows.start is None else rows.start, alive_at or 0.0)
        members = np.array(list(self.groups.values()))
        self.rate = _Rate(members, (rows.time - entry).clip(min=0), after_landmark(rows.time, alive_at))

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        (model,), rows = models, self.rows
        found, subjects = Covariances(model, self.rate).moments, self.rate.members * rows.subjects * self.rate.counted
        events = np.array([subjects @ recorded_events(rows, target) for target in self.targets.values()]).ravel()
        estimate, variance = (each[..., 0].T.ravel() for each in (found.estimate, found.variance))
        names = [(cause, "rate", value) for cause in self.targets for value in self.groups]
        table = pd.DataFrame(names, columns=["cause", "statistic", "value"], dtype=object).assign(estimate=estimate)
        if level is None:
            return table
        alone = np.tile(
            [ONE_CLUSTER in cluster_notes(rows, [each]) for each in self.groups.values()], len(self.targets)
        )
        error = np.sqrt(variance) / np.where((estimate > 0) & ~alone, estimate, np.nan)
        spread = np.exp(Reference.of(rows).critical_value(level) * error)
        table = table.assign(lower=estimate / spread, upper=estimate * spread, std_error=error, events=events)
        note = np.select([alone, estimate == 0, events < FEW_EVENTS], [ONE_CLUSTER, "no events", "few events"], "")
        return table.assign(person_time=np.tile(subjects @ self.rate.exposure, len(self.targets)), note=note)


class Rates(Question):
    """With a minimum count they are kept back, since a rate times its person-time is a count."""

    name, heading, from_landmark, follows_after_loss = "rates", "Rates", True, False

    def queries(self, study: Study) -> list[Any]:
        if not study.predict.get("rates"):
            return []
        if not study.after_loss.is_censoring:
            raise InputError("Rates are of the time that was observed. Drop predict.rates, or the section after_loss.")
        return [lambda own: GroupRates(own, study.comparison, study.targets)]

    def paper_tables(self, results: Results) -> Iterator[PaperTable]:
        if (answer := results.answer(self.name)) is None:
            return
        unit, numbers = results.about["time_label"], ["estimate", "lower", "upper"]
        table, rows = answer.table.assign(**{name: _PER * answer.table[name] for name in numbers}), list[Row]()
        for cause, own in table.groupby("cause", sort=False):
            rows += [(str(cause), [])] * results.has_causes
            shown, of_time = alike(own["estimate"].tolist()), alike(own["person_time"].tolist())
            for value in [None, *results.in_order(results.compared, list(own["value"].dropna()))]:
                found = Reading.of(own[own["value"].isna() if value is None else own["value"] == value], "")
                cells = [(count(found.row["events"]), ""), (of_time(found.row["person_time"]), "")]
                label = INDENT * results.has_causes + ("All" if value is None else level_label(value))
                rows.append((label, [*cells, estimate_cell(found, shown)]))
        time = f"person-{unit}" if is_unit(unit) else "units of person-time"
        notes = [level_note(results), "Rates are not adjusted."]
        notes += ["Events are recorded ones, and the rates allow for the unknown cases."] * bool(
            results.facts["n_unknown"]
        )
        notes += ["Only the rates are weighted."] * bool(results.about["sampling_weight"])
        head = ["Events", f"Person-{unit}" if is_unit(unit) else "Person-time", "Rate"]
        yield PaperTable(f"Rates per {_PER:,} {time}{answer.whom}", results.compared or "", head, rows, notes)
