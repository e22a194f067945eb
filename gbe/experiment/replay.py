"""A run's ``config.yaml``: writing it, and turning it back into a study that Hydra can compose."""

import json
import re
from pathlib import Path
from typing import Any

import yaml

from gbe.errors import InputError
from gbe.experiment.config import ASSUMPTIONS, CONFIG_DIR, LOGGED, Job, digest, escaped, stage_one
from gbe.storage.atomic import write_text
from gbe.support.overrides import slug

_GROUPS = ("data", "copula", "network", "estimator", "trainer")
_CHOICES = "# Repeat this run with: gbe train config.yaml\n# Choices: "


def as_logged(job: Job) -> str:
    """Every value, resolved. The groups' choices are in a comment, so that the file holds settings alone."""
    return f"{_CHOICES}{json.dumps(job.choices)}\n{yaml.safe_dump(job.config, allow_unicode=True, sort_keys=False)}"


def is_logged(text: str) -> bool:
    keys = set(re.findall(r"(?m)^(\w+) *:", text))
    return "defaults" not in keys and keys >= {*_GROUPS, "seed"}


def as_study(text: str, root: Path) -> Path:
    """Each group gets a file of its own. Merged over a default, it would inherit that one's keys."""
    folder, comment = root / f"logged-{digest(text)}", re.search(r"(?m)^# Choices: (\{.*\})\s*$", text)
    try:
        config, choices = yaml.safe_load(text), json.loads(comment[1]) if comment else {}
        config |= {group: dict(config[group]) for group in _GROUPS}
    except (yaml.YAMLError, ValueError, TypeError, KeyError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"This run's config is damaged ({reason}). Copy it again, and change it by overrides."
        ) from None
    config = escaped(config) | {"output_dir": None, "overwrite": False, "force": False}
    _link(config)
    defaults: list[Any] = ["config"]
    for group in _GROUPS:
        node = config.pop(group)
        name = LOGGED + slug(choices.get(group) or _likely_choice(group, node))
        if node.get("_target_") == "gbe.Training":  # an earlier version's lacks some keys, which may be overridden
            node = {"defaults": ["fast", "_self_"], **node}
        write_text(folder / group / f"{name}.yaml", yaml.safe_dump(node, sort_keys=False))
        defaults.append({f"override /{group}": name})
    write_text(folder / "repeated.yaml", yaml.safe_dump({"defaults": [*defaults, "_self_"], **config}, sort_keys=False))
    return folder / "repeated.yaml"


def _link(config: dict[str, Any]) -> None:
    """Let the estimator read the other groups again, so that an override such as ``copula.rho`` reaches it."""
    indicator, copula = stage_one(config["estimator"]), config["copula"]
    sources = {key: (f"copula.{key}", copula[key]) for key in (*ASSUMPTIONS, "rho_by") if key in copula}
    sources["copula"] = "copula.family", copula.get("family")
    sources |= {"network": ("network", config["network"]), "training": ("trainer", config["trainer"])}
    for key, (path, value) in sources.items():
        if key in indicator and indicator[key] == value:
            indicator[key] = f"${{{path}}}"


def _likely_choice(group: str, node: dict[str, Any]) -> str:
    """For a file with no comment: the first of our choices that has the same target."""

    def target(node: dict[str, Any]) -> Any:
        return node.get("name") if group == "estimator" else node.get("family", node).get("_target_")

    ours = {path.stem: yaml.safe_load(path.read_bytes()) for path in sorted((CONFIG_DIR / group).glob("*.yaml"))}
    return next((name for name, own in ours.items() if target(own) == target(node)), "own")
