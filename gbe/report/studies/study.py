"""Tables of a simulation study, from one row for each job and replicate.

``cell`` lists the columns that say how data were drawn, and ``method`` names what was fitted to them.
"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import beta, t

from gbe.report.charts.style import ESTIMATORS
from gbe.report.studies.latex import escaped, line, long_table
from gbe.support.typing import Array

PUBLISHED_N = 2000


def median_error(values: Array) -> float:
    """The Monte Carlo standard error of a median, by Maritz and Jarrett's exact bootstrap."""
    n = len(values)
    if n < 2:
        return float("nan")
    weight, ordered = np.diff(beta.cdf(np.arange(n + 1) / n, (n + 1) / 2, (n + 1) / 2)), np.sort(values)
    return float(np.sqrt(weight @ (ordered - weight @ ordered) ** 2))


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def summarise(replicates: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    mise = replicates.groupby([*cell, "estimator", "method"], dropna=False)["mise"]
    table = pd.DataFrame(
        {
            "replicates": mise.size(),
            "median": mise.median(),
            "median_se": mise.agg(lambda v: median_error(v.to_numpy())),
            "q25": mise.quantile(0.25),
            "q75": mise.quantile(0.75),
            "mean": mise.mean(),
            "mean_se": mise.sem(),
        }
    )
    return table.reset_index()


def paired_ratio(logs: pd.Series) -> Array:
    """From the logarithms of some ratios, their geometric mean and its 95% limits."""
    half = t.ppf(0.975, len(logs) - 1) * logs.sem() if len(logs) > 1 else np.nan
    return np.exp(logs.mean() + np.array([0, -half, half]))


def paired(replicates: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    """Each two methods on the same cohorts: the geometric mean of their MISE ratio, and how often the first wins."""
    records = []
    for values, rows in replicates.groupby(cell, dropna=False):
        wide = rows.pivot_table(index="seed", columns="method", values="mise")
        for first, second in itertools.combinations(wide.columns, 2):
            ratio = np.log(wide[first] / wide[second]).dropna()
            if len(ratio):
                records.append((*values, first, second, len(ratio), *paired_ratio(ratio), (ratio < 0).mean()))
    columns = [*cell, "method", "versus", "pairs", "ratio", "ratio_lower", "ratio_upper", "share_better"]
    return pd.DataFrame(records, columns=columns)


def learned_rho(replicates: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    """Medians of the number traced, the error of ρ, its interval's width and the MISE; and that interval's coverage."""
    rows = replicates.dropna(subset="rho_lower")
    rows = rows.assign(
        traced=rows["n_traced"].fillna(0) if "n_traced" in rows else 0,
        error=(rows["rho_estimate"] - rows["rho"]).abs(),
        width=rows["rho_upper"] - rows["rho_lower"],
        covered=rows["rho"].between(rows["rho_lower"], rows["rho_upper"]),
    )
    groups = rows.groupby([*cell, "method"], dropna=False)
    table = groups[["traced", "error", "width", "mise"]].median()
    return table.assign(covered=groups["covered"].mean(), replicates=groups.size()).reset_index()


def warned(replicates: pd.DataFrame, apart: list[str]) -> pd.DataFrame:
    """The share of the fits with each class of warning, in the cells that had any."""
    given = replicates["warnings"].astype("string").fillna("").str.get_dummies(" ").astype(float)
    given = given.drop(columns="", errors="ignore")  # pandas 3 gives the fits with no warning a column
    shares = given.groupby([replicates[name] for name in (*apart, "method")], dropna=False).mean()
    return shares[shares.any(axis=1)].reset_index()


def published() -> pd.DataFrame:
    """Quartiles of MISE, computed from the result files of GoudetOlivier/Survival_estimation_MNAR."""
    return pd.read_csv(Path(__file__).parents[1] / "resources/published_mise.csv")


def beside_published(summary: pd.DataFrame) -> pd.DataFrame:
    """Our medians in the cells that the paper published, and their ratio to its medians."""
    keys = ["data", "scenario", "rho", "estimator"]
    comparable = summary[summary["n"].isin([PUBLISHED_N]) & (summary["data_copula"] == "gaussian")]
    theirs = published()[[*keys, "q25", "median", "q75"]].set_index(keys).add_prefix("published_")
    table = comparable.astype({"scenario": float}).join(theirs.rename(float, level="scenario"), on=keys, how="inner")
    return table.assign(ratio=table["median"] / table["published_median"]).astype({"scenario": int})


def latex(summary: pd.DataFrame, cell: list[str]) -> str:
    """Median MISE × 1000, with its Monte Carlo error in brackets. Needs booktabs and longtable."""
    shown = [name for name in cell if name in ("data", "rho") or summary[name].nunique() > 1]
    methods = ordered_methods(summary)
    lines = []
    for values, rows in summary.groupby(shown, dropna=False):
        entries = {
            row.method: f"{1000 * row.median:.3f}" + (f" ({1000 * row.median_se:.3f})" if row.replicates > 1 else "")
            for row in rows.itertuples()
        }
        lines.append(line([*map(escaped, values), *(entries.get(method, "--") for method in methods)]))
    caption = r"Median MISE $\times 1000$, with Monte Carlo standard errors."
    return long_table(caption, [*shown, *methods], len(shown), lines)


def ordered_methods(table: pd.DataFrame) -> list[str]:
    """In the paper's order of estimators."""
    rank = {name: position for position, name in enumerate(ESTIMATORS)}
    pairs = table[["estimator", "method"]].drop_duplicates().itertuples(index=False)
    return [method for _, method in sorted(pairs, key=lambda pair: (rank.get(pair[0], len(rank)), pair[1]))]
