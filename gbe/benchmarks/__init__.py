"""The measurements behind docs/benchmarks.md."""

import argparse
from importlib import import_module

from gbe.benchmarks.studies import STUDIES, run_study

# The suites that are scripts, by their modules: timings, and the comparison with other packages on public cohorts.
_SCRIPTS = {
    "speed": "speed",
    "scaling": "speed",
    "startup": "speed",
    "width": "width",
    "report": "width",
    "subjects": "width",
    "million": "reading",
    "reading": "reading",
    "regression_speed": "regression",
    "further_tests": "regression",
    "loss_speed": "loss",
    "net_coverage": "net",
    "net_speed": "net",
    "public": "public",
}
_SUITES = [*_SCRIPTS, *STUDIES]


def main() -> None:
    parser = argparse.ArgumentParser(description="Run benchmarks. Timings need an otherwise idle machine.")
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(_SUITES)}; default: the first three")
    parser.add_argument("--replicates", type=int, help="default: the suite's own")
    parser.add_argument("--seed", type=int, default=0, help="of the first replicate")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(_SUITES):
        parser.error(f"no such suite: {', '.join(unknown)}")
    for name in options.suites or _SUITES[:3]:
        if name in STUDIES:
            run_study(name, options.seed, options.replicates)
            continue
        suite = getattr(import_module(f"gbe.benchmarks.{_SCRIPTS[name]}"), name)
        count = {"replicates": options.replicates} if options.replicates and name == "public" else {}
        print(f"\n== {name}: {suite.__doc__}", flush=True)
        print(suite(options.seed, **count).to_string(float_format="{:.3g}".format, na_rep=""), flush=True)
