"""The statistical suites. Each is one or more ready sweeps, and their reports."""

import subprocess
import sys

_PUBLISHED_CELLS = (
    "data=published_weibull data.scenario=6 data.rho=0.75",
    "data=published_frechet data.scenario=9 data.rho=0.25",
)


def _coverage(overrides: str = "") -> list[str]:
    """On our own laws, and in two cells of the paper."""
    return [f"sweep=coverage_full {cell} {overrides}" for cell in ("", *_PUBLISHED_CELLS)]


STUDIES = {
    "published": ["sweep=published estimator=mnar,impute,oracle replicates=10"],
    "ablation": ["sweep=ablation"],
    "laws": ["sweep=laws"],
    "rivals": ["sweep=rivals"],
    "coverage": _coverage(),
    "coverage_large": _coverage("data.n=20000 replicates=20"),
    "coverage_mnar": _coverage("estimator=mnar"),
    "incidence": ["sweep=registry"],
    "competing": ["sweep=competing"],
    "rho": ["sweep=rho"],
    "tracing": ["sweep=tracing"],
    "over_rho": ["sweep=wrong_rho"],
    "varying_rho": ["sweep=varying_rho"],
    "after_loss": ["sweep=after_loss"],
    "unmatched": ["sweep=unmatched"],
    "regression": ["sweep=regression"],
    "second_paper": ["sweep=second_paper"],
}
STUDIES["pooling"] = STUDIES["coverage_large"]  # a released name


def run_study(name: str, seed: int, replicates: int | None) -> None:
    """On all cores. Like any sweep, it is tracked, and resumes where it stopped."""
    for study in STUDIES[name]:
        overrides = dict(item.split("=") for item in study.split()) | {"seed": str(seed), "hydra/launcher": "joblib"}
        if replicates:
            overrides["replicates"] = str(replicates)
        for arguments in (["train", *map("=".join, overrides.items())], ["report", overrides["sweep"]]):
            print("gbe", *arguments, flush=True)
            if status := subprocess.run([sys.executable, "-m", "gbe", *arguments], check=False).returncode:
                sys.exit(status)
