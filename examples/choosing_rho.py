"""Choosing ρ, and defending the choice. Usage: python choosing_rho.py [SUBJECTS]"""

import sys

import pandas as pd
from matplotlib.figure import Figure

import gbe


def fit(table: pd.DataFrame, rho: float | str) -> gbe.CompetingRisks:
    y = gbe.outcome(
        table["years"],
        table["status"],
        causes=["cancer", "other"],
        censored_values=["alive"],
        unknown_values=["unknown"],
        traced=table.get("traced"),
    )
    return gbe.CompetingRisks(gbe.Impute(rho), random_state=0).fit(table[["arm", "stage", "age"]], y)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.round(3).to_string(index=False)}")


def main(subjects: int = 3000) -> None:
    model = fit(gbe.simulated_registry(subjects, rho=0.5), rho=0.0)  # as if we did not know the truth
    show("1. What each rho would mean", model.rho_scale([-0.5, 0, 0.25, 0.5, 0.75]))

    over_rho = model.standardize_over_rho("arm", times=[5], cause="cancer")
    across = gbe.across_rho(over_rho, 0, 0.7).query("statistic in ('risk', 'difference')")
    show("2. What holds for every rho from 0 to 0.7", across.drop(columns=["cause", "at", "rho_low", "rho_high"]))

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    gbe.plot.tipping_map(model, "arm", time=5, ax=figure.subplots())
    figure.savefig("tipping_map.png", dpi=130)
    print("\n3. tipping_map.png shows how far the arms' rho must differ to overturn the comparison")

    traced = fit(gbe.simulated_registry(subjects, rho=0.5, traced_share=1 / 3), rho="learn")
    learned = traced.indicator_
    assert isinstance(learned, gbe.Impute) and learned.rho_interval_ is not None
    low, high = learned.rho_interval_
    show(f"4. With a third traced, rho is {learned.rho_:.2f} ({low:.2f} to {high:.2f})", traced.check_copula())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
