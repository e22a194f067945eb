"""Unknown causes of death, from a file to the page. Usage: python unknown_cause.py [SUBJECTS]"""

import sys
from pathlib import Path

import yaml

import gbe
from gbe.cli import main as gbe_command


def main(subjects: int = 3000) -> None:
    gbe.simulated_registry(subjects).to_csv("registry.csv", index=False)

    # study.yaml lists the file's columns and codes, and leaves their meaning to us.
    gbe_command(["init", "registry.csv", "--event", "status", "--overwrite"])

    # You would fill these in with an editor.
    study = yaml.safe_load(Path("study.yaml").read_text(encoding="utf-8"))
    study["data"] |= {
        "time": "years",
        "causes": {"cancer": ["cancer"], "other": ["other"]},
        "censored_values": ["alive"],
        "unknown_values": ["unknown"],
        "covariates": ["arm", "stage", "age", "marker"],
    }
    study["copula"]["unknown_share"] = 0.4  # say the registry thinks that 40% of the unknown deaths are cancer
    study["predict"] |= {"times": [2, 5], "standardize": "arm", "rho_range": [0, 0.7]}
    Path("filled.yaml").write_text(yaml.safe_dump(study, sort_keys=False), encoding="utf-8")

    if failed := gbe_command(["train", "filled.yaml", "output_dir=unknown_cause", "overwrite=true"]):
        sys.exit(failed)
    adjusted = gbe.read_table("unknown_cause/standardized.csv")
    print(adjusted.query("cause == 'cancer' and at == 5").drop(columns="note").round(3).to_string(index=False))
    print("Now open unknown_cause/report.html")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
