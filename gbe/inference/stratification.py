"""The strata of a Cox model or a test. Many small ones are matched sets, whose subjects are not independent."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbe.beran.sample import FEWEST_SUBJECTS, Sample
from gbe.data.validation import cells
from gbe.inference.cox_terms import Columns
from gbe.inference.fit import Fitted
from gbe.support.typing import Array
from gbe.support.warning import warn

# Strata are sets if there are this many for each subject of a typical one. A sandwich over rows is too small by more
# than one part in a stratum's size, and one over sets is noisy unless they are many.
_SETS_A_SUBJECT = 3


def typical_size(strata: Array, subjects: Array) -> float:
    """Of the stratum that a subject finds themselves in."""
    sizes = np.bincount(strata, subjects)
    return float(sizes @ sizes / sizes.sum())


def are_sets(strata: Array, subjects: Array) -> bool:
    return len(np.unique(strata)) >= _SETS_A_SUBJECT * typical_size(strata, subjects)


def end_to_end(sample: Sample, strata: Array) -> tuple[Array, Sample]:
    """The rows by stratum, and a sample in which each stratum enters when the last has left.

    Its risk sets are the strata's own, so any number of them costs one pass.
    """
    order, sets = np.argsort(strata, kind="stable"), sample.risk_sets
    exits, entries = ((strata * len(sets.times) + each)[order] for each in (sets.exit, sets.entry))
    distinct = np.unique(exits)
    times = {"time": np.searchsorted(distinct, exits) + 1.0, "start": np.searchsorted(distinct, entries) + 0.5}
    return order, replace(sample.take(order), **times)


@dataclass(frozen=True)
class Strata:
    covariates: list[Any]  # the names of those that form them
    by_cluster: bool  # whether the clusters do too
    numbers: Array | None  # of each row that the fit uses
    model: Fitted  # whose clusters are the sets, if the strata are sets and it had none
    are_sets: bool = False
    are_tiny: bool = False  # too small, that is, to show how their subjects are censored

    @classmethod
    def of(cls, model: Fitted, names: Any) -> "Strata":
        rows, taken = model.rows_, {cells.folded(each.name) for each in model.covariates_}
        for_cluster = set() if rows.cluster is None else {"cluster", cells.folded(rows.cluster_name)} - taken
        own = [name for name in cells.as_list(names) if cells.folded(name) not in for_cluster]
        numbers = Columns(model.covariates_, rows.for_curves().x).strata(own)
        if by_cluster := len(own) < len(cells.as_list(names)):
            assert rows.cluster is not None
            numbers = rows.cluster + (0 if numbers is None else rows.cluster_count * numbers)
            numbers = np.unique(numbers, return_inverse=True)[1]
        used = model.fits_[0].used
        if numbers is None or not are_sets(numbers[used], rows.subjects[used]):
            return cls(own, by_cluster, None if numbers is None else numbers[used], model)
        if rows.cluster is None:
            model = replace(model, rows_=replace(rows, cluster=numbers, cluster_count=int(numbers.max()) + 1))
        elif len(np.unique(numbers * rows.cluster_count + rows.cluster)) > numbers.max() + 1:
            warn(
                "The strata are matched sets, and some span several clusters, so the intervals may be too narrow. "
                "Give clusters that each hold whole sets, or leave cluster out."
            )
        return cls(own, by_cluster, numbers[used], model, True, typical_size(numbers, rows.subjects) < FEWEST_SUBJECTS)

    def members(self) -> list[Array]:
        """The rows of each, unless they are sets."""
        return [] if self.numbers is None or self.are_sets else [self.numbers == k for k in np.unique(self.numbers)]
