"""A simulation study's tables, for LaTeX with booktabs and longtable."""

from collections.abc import Sequence

import pandas as pd

_SPECIAL = {mark: rf"\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # At the start of a row, the line break before would take these two as its own.
    "[": "{[}",
    "*": "{*}",
}
# The columns of a table of performance: heading, factor and decimals.
MEASURES = {
    "bias": ("Bias", 1, 3),
    "empirical_se": ("Empirical SE", 1, 3),
    "model_se": ("Model SE", 1, 3),
    "rmse": ("RMSE", 1, 3),
    "coverage": ("Coverage, %", 100, 1),
    "power": ("Power, %", 100, 1),
}


def escaped(value: object) -> str:
    text = "--" if pd.isna(value) else f"{value:g}" if isinstance(value, float) else str(value)
    return "".join(_SPECIAL.get(character, character) for character in text)


def long_table(caption: str, head: Sequence[str], left: int, body: Sequence[str]) -> str:
    """The first ``left`` columns are labels. ``body`` has finished lines."""
    lines = [
        r"% \usepackage{booktabs,longtable}",
        rf"\begin{{longtable}}{{{'l' * left}{'r' * (len(head) - left)}}}",
        rf"\caption{{{caption}}}\\",
        r"\toprule",
        line([r"$\rho$" if name == "rho" else escaped(name) for name in head]),
        r"\midrule",
        r"\endhead",
    ]
    return "\n".join([*lines, *body, r"\bottomrule", r"\end{longtable}", ""])


def line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def measure_cells(row: pd.Series) -> list[tuple[str, str]]:
    """Each measure, and its Monte Carlo error. An estimand with a small error gets another decimal."""
    cells = []
    for name, (_, factor, decimals) in MEASURES.items():
        decimals += factor == 1 and row["empirical_se"] < 0.05
        shown = ("" if pd.isna(value) else f"{factor * value:.{decimals}f}" for value in row[[name, f"{name}_mcse"]])
        cells.append((next(shown), next(shown)))
    return cells


def performance_table(table: pd.DataFrame, apart: Sequence[str]) -> str:
    """A block for each estimand, and in it a line for each cell and method. A cell is named on its first line."""
    head, body = [*apart, "Method", *(heading for heading, *_ in MEASURES.values()), "Failed"], []
    for estimand, rows in table.groupby("estimand", sort=False):
        truth = f", true value ${rows['truth'].iloc[0]:.3g}$" * (rows["truth"].nunique() == 1)
        body.append(rf"\multicolumn{{{len(head)}}}{{l}}{{\emph{{{escaped(estimand)}}}{truth}}} \\*")
        previous = None
        for _, row in rows.iterrows():
            cell = [escaped(row[name]) for name in apart]
            numbers = [
                (f"${value}$" if value else "--") + f" ({error})" * bool(error) for value, error in measure_cells(row)
            ]
            labels = [""] * len(cell) if cell == previous else cell
            body.append(line([*labels, escaped(row["method"]), *numbers, str(row["failed"])]))
            previous = cell
        body.append(r"\addlinespace")
    counts = table["replicates"] + table["failed"]
    count = f"{counts.min()}" + f" to {counts.max()}" * (counts.nunique() > 1)
    caption = f"Performance over {count} replicates, with Monte Carlo standard errors in brackets."
    return "{\\footnotesize\\setlength{\\tabcolsep}{3pt}\n" + long_table(caption, head, len(apart) + 1, body) + "}\n"
