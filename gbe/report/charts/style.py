"""What all figures share."""

from typing import Any

from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2, 1)), (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)))
GREY = "#6b7280"
ESTIMATORS = {
    "oracle": "Oracle",
    "beran": "Beran, no deletion",
    "complete_case": "Complete cases",
    "ipw": "IPW",
    "mar": "MAR",
    "mnar": "MNAR",
    "mnar_observed": "MNAR, known kept",
    "impute": "Imputed",
    "impute_mar": "Imputed as if MAR",
}
ESTIMATOR_COLOURS = dict(zip(ESTIMATORS, (COLOURS[i] for i in (6, 4, 1, 3, 2, 0, 5, 7, 2)), strict=True))


def text(label: object, most: int = 70) -> str:
    """A user's label, which matplotlib must not take for mathematics."""
    full = str(label)
    return (full if len(full) <= most else full[: most - 1] + "…").replace("$", r"\$")


def dress(ax: Axes, xlabel: str, ylabel: str, size: float = 10) -> Axes:
    ax.set_xlabel(text(xlabel), fontsize=size)
    ax.set_ylabel(ylabel, fontsize=size)
    if size < 10:
        ax.tick_params(labelsize=size)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e5e7eb", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def legend(ax: Axes, entries: dict[Any, str], **options: Any) -> None:
    """Explicit entries, since matplotlib hides labels that start with an underscore."""
    ax.legend(
        list(entries),
        [text(label) for label in entries.values()],
        **{"frameon": False, "fontsize": 9, **options},
    )
