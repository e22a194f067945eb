"""Tests of proportional hazards."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gbe.data.validation.design import FEW_CLUSTERS
from gbe.inference.fit import Fitted
from gbe.inference.hazard_ratios import FEW_EVENTS, HazardRatios
from gbe.inference.intervals import Reference
from gbe.inference.wald import TEST, TOGETHER, Wald


class Proportionality(HazardRatios):
    """Score tests of each term's product with the rank of time among the events: by covariate, and of all terms."""

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        (model,) = models
        fits, names = self.fitted(model), self.terms.names["covariate"].to_numpy()
        trends, reference = slice(len(names), None), Reference.of(self.rows)
        covariances = self.covariances(model, fits, trends).within[0]
        fewest = np.minimum(self.counts["events"], self.counts["events_reference"])
        tested = [(name, names == name) for name in dict.fromkeys(names)] + [(TOGETHER, names == names)]
        records = []
        for (k, fit), covariance, events in zip(fits.items(), covariances, fewest, strict=True):
            # With a handful of events, the sandwich of a term's score is far too small.
            usable = fit.finite & ~self.in_one_cluster & (events >= FEW_EVENTS)
            for name, own in tested:
                used = own & usable
                test = Wald(fit.values[trends][used], covariance[np.ix_(used, used)], reference)
                note = FEW_CLUSTERS * bool(self.in_few_clusters[used].any())
                if (used != own).any():
                    why = "too few events" if (events[own] < FEW_EVENTS).any() else "no ratio with an interval"
                    note = f"{'some terms left out' if used.any() else 'not done'}: {why}"
                records.append((self.causes[k], name, test, note))
        return pd.DataFrame(records, columns=["cause", "covariate", TEST, "note"])
