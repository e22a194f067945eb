"""Held-out predictions on public cohorts, beside Cox's model and a random survival forest."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.model_selection import StratifiedKFold

import gbe
from gbe.support.typing import Array

_FOLDS = 5


def cohorts() -> Iterator[tuple[str, pd.DataFrame, Array, Array]]:
    """With all the covariates that scikit-survival and lifelines ship, on complete rows."""
    from lifelines.datasets import load_lung, load_rossi
    from sksurv import datasets

    for name in ("gbsg2", "whas500", "veterans_lung_cancer", "aids"):
        X, y = getattr(datasets, f"load_{name}")()
        yield name, X, y[y.dtype.names[1]], y[y.dtype.names[0]]
    lung = load_lung().drop(columns="inst").dropna().reset_index(drop=True)
    for name, table, time, event in (("rossi", load_rossi(), "week", "arrest"), ("lung", lung, "time", "status")):
        yield name, table.drop(columns=[time, event]), table[time].to_numpy(float), table[event].to_numpy() == 1


def _fold(cohort: tuple[Any, ...], split: tuple[Array, Array], deleted: bool, seed: int) -> dict[str, Any]:
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.metrics import integrated_brier_score
    from sksurv.util import Surv

    (name, X, time, event), (train, test) = cohort, split
    # Later statuses are lost more often: a third in all, and at random given the time.
    lost = deleted & (np.random.default_rng(seed).random(len(time)) < (0.5 + pd.Series(time).rank(pct=True)) / 3)
    y, kept = Surv.from_arrays(event, time), train[~lost.to_numpy()[train]]
    times = np.unique(np.quantile(time[event], np.linspace(0.1, 0.9, 17)))
    times = times[(times >= time[test].min()) & (times < time[test].max())]
    numbers = pd.get_dummies(X, drop_first=True, dtype=float)
    numbers = (numbers - numbers.iloc[train].mean()) / numbers.iloc[train].std().replace(0, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        outcome = gbe.outcome(time[train], event[train], observed=~lost.to_numpy()[train])
        model = gbe.GeneralizedBeran(gbe.Impute(), random_state=seed).fit(X.iloc[train], outcome)
        curves = {"gbe": model.predict(_with_seen_levels(X.iloc[test], X.iloc[train]), times)}
        forest = RandomSurvivalForest(300, min_samples_leaf=15, random_state=seed)
        for peer, other in (("Cox", CoxPHSurvivalAnalysis(alpha=0.1)), ("forest", forest)):
            steps = other.fit(numbers.iloc[kept], y[kept]).predict_survival_function(numbers.iloc[test])
            curves[peer] = np.array([step(times.clip(*step.domain)) for step in steps])
    scores = {peer: integrated_brier_score(y, y[test], values, times) for peer, values in curves.items()}
    return {"deleted": "a third" if deleted else "none", "cohort": name, "seed": seed, **scores}


def _with_seen_levels(test: pd.DataFrame, train: pd.DataFrame) -> pd.DataFrame:
    """A level that the training rows lack becomes their commonest."""
    levels = train.select_dtypes("category")
    return test.assign(**{n: test[n].where(test[n].isin(set(seen)), seen.mode()[0]) for n, seen in levels.items()})


def public(seed: int, replicates: int = 5) -> pd.DataFrame:
    """integrated Brier score x 100 over five folds, on all held-out statuses; the peers drop the unknown rows

    A replicate draws the folds and the deletions anew. "won" is the share in which gbe matched or beat both peers.
    """
    jobs = [
        delayed(_fold)(cohort, split, deleted, each)
        for deleted in (False, True)
        for cohort in cohorts()
        for each in range(seed, seed + replicates)
        for split in StratifiedKFold(_FOLDS, shuffle=True, random_state=each).split(cohort[1], cohort[3])
    ]
    scores = 100 * pd.DataFrame(Parallel(n_jobs=-1)(jobs)).groupby(["deleted", "cohort", "seed"], sort=False).mean()
    scores["won"] = scores["gbe"] <= scores[["Cox", "forest"]].min(axis=1)
    table = scores.groupby(["deleted", "cohort"], sort=False).mean()
    return table.assign(**{f"over {peer}": table["gbe"] / table[peer] for peer in ("Cox", "forest")})
