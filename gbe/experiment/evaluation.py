"""``evaluate``: each replicate's estimates, beside the true values that its law gives."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.cohort import Cohort
from gbe.data.reading.profiles import compared_covariate, requested_profiles, requested_references, requested_times
from gbe.data.validation import cells
from gbe.data.validation.covariates import describe
from gbe.errors import InputError
from gbe.experiment import by_profile
from gbe.experiment.by_profile import ByProfile, Risks, Value, as_scored, estimand_name
from gbe.experiment.rival import Rival
from gbe.models.comparisons import ONE_EVENT
from gbe.models.competing_risks import CompetingRisks
from gbe.report.questions import QUESTIONS, AdjustedRisks, CauseSpecific, Question
from gbe.support import checks
from gbe.support.typing import Array

_ADJUSTED, _BY_PROFILE = AdjustedRisks.kinds, by_profile.KINDS
_OF_COHORT = [kind for question in QUESTIONS for kind in question.kinds]
KINDS = tuple(sorted([*_OF_COHORT, *_BY_PROFILE], key=lambda kind: kind == "tests"))
_AUTOMATIC = (*(kind for kind in _OF_COHORT if kind != "tests"), "curves")
NUMBERS = ["estimate", "std_error", "lower", "upper", "p_value"]
_MOST_PROFILES = 12  # of a law's own, whose intervals are most of a replicate's time


@dataclass(frozen=True)
class Evaluation:
    """Ratios are scored as logarithms, which is the scale of their standard errors.

    A law is a source whose ``population`` is one large cohort with its truth.
    """

    law: Any
    asked: Any  # a list of kinds, or auto for all that the law has
    predict: Mapping[str, Any]
    early: float | None = None  # a quantile of follow-up, whose time is scored too

    @classmethod
    def checked(cls, config: Mapping[str, Any], law: Any) -> "Evaluation | None":
        """Refuses what the law lacks, before anything is fitted."""
        if not config.get("evaluate"):
            return None
        if not law.simulated or not hasattr(type(law), "population"):
            raise InputError(
                "evaluate needs true values, which only a simulated law has. For a law that resembles a real "
                "cohort, fit it, and give that run's folder to data=saved_model data.path=FOLDER."
            )
        evaluation = cls(law, config["evaluate"], config["predict"], config.get("evaluate_early"))
        if evaluation.early is not None:
            checks.between(evaluation.early, "evaluate_early", 0, 1)
        for kind in evaluation.kinds:
            if reason := evaluation._lacking(kind):
                raise InputError(f"The law {type(law).__name__} has no true {kind}: {reason}, or evaluate without it.")
        return evaluation

    @cached_property
    def kinds(self) -> list[str]:
        if self.asked in ("auto", True):
            return [kind for kind in _AUTOMATIC if not self._lacking(kind)]
        for kind in cells.as_list(self.asked):
            checks.one_of(kind, "Each entry of evaluate", KINDS)
        return [kind for kind in KINDS if kind in cells.as_list(self.asked)]

    def _lacking(self, kind: str) -> str:
        if kind in (*_ADJUSTED, "tests") and self._compared is None:
            return "it has no treatment. Name a covariate in predict.standardize"
        if kind in _ADJUSTED and len(self._values) < 2:
            return f"{self._compared!r} is a measurement. Give the values to compare in predict.values"
        if kind == "hazard_ratio" and not all(self._true_ratios.values()):
            return "its hazards are not proportional, or its covariates interact. Choose another law"
        if kind in ("contrast", "curve_ratio") and len(self._profiles) < 2:
            return "it has one profile. Give two or more in predict.at"
        return ""

    def of(self, model: Any, seed: int) -> pd.DataFrame:
        """A row for each estimand. One that this cohort cannot give has no estimate."""
        found = self._of_rival(model) if isinstance(model, Rival) else self._of_model(model)
        numbers = pd.DataFrame.from_dict(found, orient="index").reindex(columns=[*NUMBERS, "note"])
        table = self.truths.assign(seed=seed).join(numbers.astype(dict.fromkeys(NUMBERS, float)), on="estimand")
        return table[table["estimand"].isin(found)] if isinstance(model, Rival) else table

    def _of_rival(self, rival: Rival) -> dict[str, Any]:
        """What follows from its curves. Only they can have limits, and it has no hazard ratio and no test."""
        start, causes = self.predict.get("alive_at"), [k for k in range(len(self._causes)) if rival.answers_for(k)]

        def risks(cause: int, profiles: pd.DataFrame, times: Array) -> Array:
            curves = rival.predict(profiles, times, cause, start)
            return curves if rival.causes else 1 - curves

        records = [*self._standardised(risks, rival.X, causes), *self._by_profile.values(risks, causes)]
        found = {name: {"estimate": value} for _, name, value in records}
        for k in causes if "curves" in self.kinds else ():
            lower, upper = rival.limits(self._profiles, self._times, k, start, self.predict["level"])
            for (profile, j), value in np.ndenumerate(lower):
                name = estimand_name("curves", self._causes[k], f"profile {profile}", float(self._times[j]))
                found[name] |= {"lower": value, "upper": upper[profile, j]}
        return found

    def _of_model(self, model: Any) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if set(self.kinds) & set(_ADJUSTED):
            found |= self._adjusted(model)
        if "hazard_ratio" in self.kinds:
            found |= self._hazard_ratios(model)
        if set(self.kinds) & set(_BY_PROFILE):
            found |= self._by_profile.estimates(model, self._true_risks)
        if "tests" in self.kinds:
            found |= self._tests(model)
        return found

    def failed(self, seed: int) -> pd.DataFrame:
        return self.truths.assign(seed=seed, **dict.fromkeys(NUMBERS, np.nan))

    @cached_property
    def truths(self) -> pd.DataFrame:
        X, causes = self._population.X[self._population.curve_covariates], range(len(self._causes))
        records = [
            *self._standardised(self._true_risks, X, causes),
            *(self._true_hazard_ratios() if "hazard_ratio" in self.kinds else ()),
            *self._by_profile.truths(self._true_risks),
            *(("tests", estimand_name(test, cause), np.nan) for cause in self._causes for test in self._test_names),
        ]
        table = pd.DataFrame(records, columns=["kind", "estimand", "truth"])
        return table[table["kind"].isin(self.kinds)].reset_index(drop=True)

    @property
    def _population(self) -> Cohort:
        return self.law.population

    @cached_property
    def _causes(self) -> list[str]:
        y = self._population.y
        return list(y["cause"].cat.categories) if "cause" in y else [ONE_EVENT]

    @cached_property
    def _usual_times(self) -> Array:
        asked = requested_times(self.predict["times"], self._population.time_label)
        return self.law.evaluation_times() if asked is None else asked

    @cached_property
    def _times(self) -> Array:
        if self.early is None:
            return self._usual_times
        return np.union1d(self._usual_times, float(f"{self._population.y['time'].quantile(self.early):.2g}"))

    @cached_property
    def _profiles(self) -> pd.DataFrame:
        profiles = requested_profiles(self.predict["at"], self._population)
        assert profiles is not None
        if self.predict["at"] is None and len(profiles) > _MOST_PROFILES:
            return profiles.sample(_MOST_PROFILES, random_state=0).sort_index().reset_index(drop=True)
        return profiles

    @cached_property
    def _compared(self) -> str | None:
        return compared_covariate(self.predict.get("standardize") or self.law.treatment, self._population, True)

    @cached_property
    def _references(self) -> dict[str, Any]:
        return requested_references(self.predict.get("reference"), self._compared, self._population)

    @cached_property
    def _values(self) -> list[Any]:
        """Of the compared covariate, with the reference first."""
        column = self._population.X[self._compared]
        (covariate,), values = describe(column.to_frame(), (), False), cells.as_list(self.predict.get("values"))
        if not values and (covariate.levels or column.nunique() == 2):
            values = list(covariate.levels) or sorted(column.dropna().unique())
        values = [*cells.as_list(self._references.get(str(self._compared))), *values]
        decoded = covariate.decode(covariate.encode(pd.Series(values, name=self._compared, dtype=object)))
        return list(dict.fromkeys(decoded.tolist()))

    def _true_risks(self, cause: int, profiles: pd.DataFrame, times: Array) -> Array:
        assert self._population.truth is not None
        return 1 - self._population.truth.free_of(cause, profiles, times, self.predict.get("alive_at"))

    def _standardised(self, risks_of: Risks, X: pd.DataFrame, causes: Sequence[int]) -> Iterator[Value]:
        """A risk is the mean over ``X``. Subjects who are alike are worked out once."""
        if not set(self.kinds) & set(_ADJUSTED):
            return
        counts = X.value_counts(dropna=False, sort=False)
        counts = counts[counts > 0]
        for k in causes:
            cause, risks = self._causes[k], {}
            for value in self._values:
                subjects = counts.index.to_frame(index=False).assign(**{str(self._compared): value})
                subjects = subjects.astype(X.select_dtypes("category").dtypes.to_dict())
                risks[value] = np.average(risks_of(k, subjects, self._times), axis=0, weights=counts)
            for value, risk in risks.items():
                first = risks[self._values[0]]
                with np.errstate(divide="ignore", invalid="ignore"):
                    contrasts = {"difference": risk - first, "ratio": np.log(risk / first)}
                for kind, values in ({"risk": risk} | (contrasts if value != self._values[0] else {})).items():
                    for time, each in zip(self._times, values, strict=True):
                        yield kind, estimand_name(kind, cause, _term(self._compared, value), time), each

    def _adjusted(self, model: Any) -> dict[str, Any]:
        table = model.standardize(self._compared, self._times, self._values[0], values=self._values, **self._options)
        return self._named(AdjustedRisks(), table)

    def _named(self, question: Question, table: pd.DataFrame) -> dict[str, Any]:
        found = {}
        for kind, cause, covariate, value, time, row in question.estimates(table, self._compared):
            term = str(covariate) if value is None else _term(covariate, value)
            found[estimand_name(kind, cause, term, time)] = as_scored(kind, row)
        return found

    @property
    def _options(self) -> dict[str, Any]:
        return {"level": self.predict["level"], "alive_at": self.predict.get("alive_at")}

    @cached_property
    def _true_ratios(self) -> dict[str, Mapping[str, Any]]:
        return {cause: self.law.true_log_hazard_ratios(k) for k, cause in enumerate(self._causes)}

    def _cox(self, cause: str) -> dict[str, Any]:
        """Unless told otherwise, a number that acts non-linearly is adjusted for by a spline."""
        cox = {key: value for key, value in (self.predict.get("cox") or {}).items() if value is not None}
        held = cells.as_list(cox.get("covariates")) or self._population.curve_covariates
        curved = [name for name in held if name not in self._true_ratios[cause]]
        return {"smooth": curved, "reference": self._references} | cox | {"censoring_by": None}

    def _true_hazard_ratios(self) -> Iterator[Value]:
        """If the lost go on at another rate, hazards are not proportional. The truth is then that of full data."""
        if "lost" not in self._population.y:
            return self._proportional_ratios()
        X = self._population.X[self._population.curve_covariates]
        found = self._hazard_ratios(CompetingRisks(bandwidth=1.0).fit(X, self._population.full_outcome))
        return (("hazard_ratio", name, row["estimate"]) for name, row in found.items())

    def _proportional_ratios(self) -> Iterator[Value]:
        for cause, effects in self._true_ratios.items():
            cox = self._cox(cause)
            held = cells.as_list(cox.get("covariates")) or list(effects)
            unreported = [*cells.as_list(cox["smooth"]), *cells.as_list(cox.get("strata"))]
            for name, effect in effects.items():
                if name not in held or name in unreported:
                    continue
                if not isinstance(effect, Mapping):
                    yield (
                        "hazard_ratio",
                        estimand_name("hazard_ratio", cause, name),
                        effect * cox.get("per", {}).get(name, 1),
                    )
                    continue
                reference = str(self._references.get(name, next(iter(effect))))
                for level in (each for each in effect if each != reference):
                    truth = effect[level] - effect[reference]
                    yield "hazard_ratio", estimand_name("hazard_ratio", cause, _term(name, level)), truth

    def _hazard_ratios(self, model: Any) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for cause in self._causes:
            table = model.hazard_ratios(cause, **self._options, **self._cox(cause))
            found |= self._named(CauseSpecific(), table)
        return found

    @cached_property
    def _by_profile(self) -> ByProfile:
        follow_up = self._population.y["time"].quantile(np.linspace(0.01, 0.9, 90)).to_numpy(dtype=float)
        return ByProfile(
            kinds=self.kinds,
            causes=self._causes,
            profiles=self._profiles,
            times=self._times,
            horizon=float(self.predict.get("horizon") or np.median(self._usual_times)),
            band_times=follow_up[follow_up > (self.predict.get("alive_at") or 0)],
            predict=self.predict,
        )

    @property
    def _test_names(self) -> tuple[str, ...]:
        return ("log_rank", "gray") if len(self._causes) > 1 else ("log_rank",)

    def _tests(self, model: Any) -> dict[str, Any]:
        table = model.test_groups(self._compared, alive_at=self.predict.get("alive_at"))
        return {estimand_name(row["test"], row["cause"]): row for row in table.to_dict("records")}


def _term(covariate: Any, value: Any) -> str:
    number = cells.as_number(value)
    return f"{covariate}={value if number is None else format(number, 'g')}"
