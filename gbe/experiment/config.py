"""From Hydra's config to a job: plain values, a name, and the objects that they describe."""

import hashlib
import json
import re
import shlex
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from omegaconf import DictConfig, OmegaConf, open_dict

from gbe.errors import InputError
from gbe.experiment.endpoints import with_endpoint
from gbe.experiment.keys import UnreadKey, interpolated_names, unread_keys
from gbe.experiment.objects import build as build
from gbe.experiment.objects import digests_of_code, file_digest
from gbe.support import checks
from gbe.support.overrides import as_literal, override_key, shortened
from gbe.support.version import __version__

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the configs; in a checkout they lie beside the package.
CONFIG_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
GROUPS = ("data", "copula", "network", "estimator", "trainer", "experiment")
_PLUMBING = ("output_dir", "overwrite", "force")  # cannot change a result
_SWITCHES = ("intervals", "sensitivity", "report")
LOGGED = "logged-"  # starts the name of each group's choice in a run that is repeated
ASSUMPTIONS = ("rho", "unknown_share", "odds_ratio")


def digest(content: Any, length: int = 16) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:length]


def meaningful(overrides: Sequence[str]) -> list[str]:
    return [item for item in overrides if override_key(item) not in _PLUMBING]


def _plain(node: Any) -> Any:
    """In a list, ``???`` is one of the user's codes. As a key's whole value it is Hydra's mark of a missing one."""
    found: Any = OmegaConf.to_container(node, resolve=True)
    found.pop("hydra", None)
    for key in (key[1:] for key, value in _leaves("", found) if value == "???"):
        raise InputError(f'{key} is ???, which stands for no value. Give one. If it is a code, list it: ["???"].')
    return found


def escaped(node: Any) -> Any:
    """A resolved value, which OmegaConf is not to resolve again."""
    if isinstance(node, dict):
        return {key: escaped(value) for key, value in node.items()}
    return list(map(escaped, node)) if isinstance(node, list) else as_literal(node) if isinstance(node, str) else node


@cache
def _defaults(name: str) -> dict[str, Any]:
    return yaml.safe_load((CONFIG_DIR / f"{name}.yaml").read_text(encoding="utf-8"))


def _is_ours(copula: dict[str, Any]) -> bool:
    return isinstance(copula.get("family"), dict) and copula["family"].get("_target_", "").startswith("gbe.copulas.")


def _settings(config: dict[str, Any]) -> dict[str, Collection[str]]:
    """Of each section whose settings are known, and of the top."""
    base, of_file = _defaults("config"), _defaults("data/file")
    known: dict[str, Collection[str]] = {
        name: base[name] for name in ("smoothing", "predict", "tracking", "validation", "after_loss")
    }
    if _is_ours(config["copula"]):
        known["copula"] = _defaults("copula/gaussian")
    if config["data"].get("_target_") == of_file["_target_"]:
        known["data"] = [*of_file, "prefers"]
    return known | {"": [*base, *GROUPS, "sweep"]}


def _check_questions(predict: dict[str, Any]) -> None:
    spans = {"level": (0, 1), "threshold": (0, 1), "quantiles": (0, 1), "rhos": (-1, 1)}
    for key, span in spans.items():
        many = key in ("quantiles", "rhos") and isinstance(predict[key], list)
        for value in predict[key] if many else [predict[key]]:
            if value is not None or key in ("level", "threshold"):
                checks.between(value, f"predict.{key}", *span)
    checks.one_of(predict.get("hazard_ratios", "auto"), "predict.hazard_ratios", ("auto", True, False))
    checks.one_of(predict.get("tipping_map", True), "predict.tipping_map", (True, False))
    for key in ("fine_gray", "crude", "test_proportional", "any_cause", "rates", "balance"):
        checks.one_of(predict.get(key, False), f"predict.{key}", (True, False))
    if not isinstance(cox := predict.get("cox") or {}, dict):
        raise InputError("predict.cox holds settings, as in {ties: efron, strata: site}.")
    for key in cox:
        checks.one_of(key, "Each key of predict.cox", _defaults("config")["predict"]["cox"])
    checks.one_of(cox.get("ties") or "breslow", "predict.cox.ties", ("breslow", "efron"))
    if (ends := predict.get("rho_range")) is not None:
        found = [checks.between(end, "predict.rho_range", -1, 1) for end in ends] if isinstance(ends, list) else []
        if len(found) != 2 or found[0] > found[1]:
            raise InputError(f"predict.rho_range must be [low, high], as in [0,0.5], not {ends!r}.")


def stage_one(estimator: dict[str, Any]) -> dict[str, Any]:
    """The config of an estimator's indicator model, or of its rival's. It is empty if there is none."""
    return estimator.get("indicator") or (estimator.get("model") or {}).get("indicator") or {}


def _check_estimator(estimator: Any) -> None:
    if not isinstance(estimator.get("name"), str):
        raise InputError("An estimator's config needs a name, which its runs are known by.")
    if (model := estimator.get("model")) is None:
        if "indicator" not in estimator:
            raise InputError(f"estimator={estimator['name']} needs an indicator, or for a whole rival a model.")
    elif not isinstance(model, dict) or "_target_" not in model:
        raise InputError("estimator.model needs a _target_: a class with fit(X, y) and predict(X, times).")
    elif estimator.get("indicator"):
        raise InputError(
            f"estimator={estimator['name']} has both an indicator and a model. A rival needs a config of its own, "
            "with only a name and a model."
        )
    elif estimator.get("statuses", "recorded") != "recorded":
        raise InputError("A rival sees only the recorded statuses. Leave estimator.statuses out.")


def _without_default_rho(config: dict[str, Any], overrides: Sequence[str]) -> None:
    """A law's true ρ is the default assumption, but gives way to one that is stated on another scale."""
    stated = any(config["copula"].get(key) is not None for key in ("unknown_share", "odds_ratio"))
    if (
        stated
        and config["copula"]["rho"] == config["data"].get("rho")
        and "copula.rho" not in map(override_key, overrides)
    ):
        for node in (config["copula"], stage_one(config["estimator"])):
            node.update({"rho": 0} if "rho" in node else {})


def objective_of(asked: str | None, folds: int | None) -> str:
    """The metric that a job returns. That of each replicate stands for their median."""
    if asked in ("auto", None):
        return "mise_median" if folds is None else "val_nll"
    return "mise_median" if asked == "mise" else str(asked)


def _leaves(key: str, node: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(node, dict) and node:
        for name, value in node.items():
            yield from _leaves(f"{key}.{name}", value)
    else:
        yield key, node


@dataclass(frozen=True)
class Job:
    config: dict[str, Any]
    estimators: dict[str, dict[str, Any]]  # every choice, for comparisons
    choices: dict[str, str] = field(default_factory=dict)  # of each group
    overrides: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()  # Hydra's options that chose the config
    interpolated: frozenset[str] = frozenset()  # the names that its values referred to

    @classmethod
    def of(
        cls,
        cfg: DictConfig,
        choices: dict[str, Any] | None = None,
        overrides: Sequence[str] = (),
        flags: Sequence[str] = (),
    ) -> "Job":
        config = with_endpoint(_plain(cfg))
        _check_estimator(config["estimator"])
        if config["estimator"]["name"] == "impute" and "keep_observed" in stage_one(config["estimator"]):
            # Only MNAR has this key. Setting it names that estimator, as it did when that was every default.
            config["estimator"]["name"], config["estimator"]["indicator"]["_target_"] = "mnar", "gbe.MNAR"
        _without_default_rho(config, overrides)
        shared = {key: escaped(config[key]) for key in ("copula", "network", "trainer")}
        estimators = {
            path.stem: _plain(OmegaConf.create({**shared, "estimator": OmegaConf.load(path)}))["estimator"]
            for path in sorted((CONFIG_DIR / "estimator").glob("*.yaml"))
        }
        estimators[config["estimator"]["name"]] = config["estimator"]
        given = {group: (choices or {}).get(group) for group in GROUPS}
        chosen = {group: str(value).removeprefix(LOGGED) for group, value in given.items() if value is not None}
        return cls(
            config,
            estimators,
            chosen | {"estimator": config["estimator"]["name"]},
            tuple(overrides),
            tuple(flags),
            interpolated_names(OmegaConf.to_container(cfg)),
        )

    def unread_keys(self) -> list[UnreadKey]:
        return unread_keys(self.config, _settings(self.config), self.interpolated)

    def check(self) -> None:
        config = self.config
        added = [override_key(item) for item in self.overrides]
        for own in self.unread_keys():
            # Other configs have always been free to add keys, and get a warning.
            if own.is_slip and self.study is not None and own.name not in added:
                raise InputError(f"There is no setting {own.name}. Did you mean {own.meant}?")
        if config.get("endpoints") and config.get("endpoint") is None:
            names = ",".join(map(str, config["endpoints"]))
            raise InputError(f"A job has one endpoint. In a multirun, sweep over them: endpoint={names}.")
        _check_questions(config["predict"])
        checks.whole(config["seed"], "seed", 0)
        checks.whole(config["replicates"], "replicates", 1)
        for name in _SWITCHES:
            checks.one_of(config[name], name, ("auto", True, False))
        for name in ("overwrite", "force"):
            checks.one_of(config[name], name, (True, False))
        checks.one_of(config["tracking"]["row_data"], "tracking.row_data", (True, False))
        for key in ("reference", "values"):
            needs_covariate = config["predict"].get(key) is not None and "path" in config["data"]
            by_name = key == "reference" and isinstance(config["predict"].get(key), dict)
            if needs_covariate and not by_name and config["predict"].get("standardize") is None:
                other = ", or give a level by covariate, as in {stage: II}" * (key == "reference")
                raise InputError(f"predict.{key} belongs to a covariate. Name it in predict.standardize{other}.")
        if "rho" in config["data"]:
            checks.between(config["data"]["rho"], "data.rho", -1, 1)
        if config["copula"]["rho"] != "learn" and not isinstance(config["copula"]["rho"], dict):
            checks.between(config["copula"]["rho"], "copula.rho", -1, 1, ", or learn")
        if config["compare"] not in ("auto", None, False):
            if self.is_rival:
                raise InputError("compare overlays our own estimators. To compare a rival, sweep over estimator.")
            ours = [name for name, estimator in self.estimators.items() if not estimator.get("model")]
            for name in config["compare"] if isinstance(config["compare"], list) else [config["compare"]]:
                checks.one_of(name, "Each entry of compare", ours)
        if self.folds is not None:
            checks.whole(self.folds, "validation.folds", 2)
        if not isinstance(config.get("objective", "auto"), str | None):
            raise InputError(
                f"objective names one metric, such as mise_median or val_nll, not {config['objective']!r}."
            )
        if self.objective == "val_nll" and self.folds is None:
            raise InputError("objective=val_nll needs validation.folds, such as 5.")

    @property
    def is_rival(self) -> bool:
        return bool(self.config["estimator"].get("model"))

    @property
    def folds(self) -> int | None:
        return (self.config.get("validation") or {}).get("folds")

    @property
    def objective(self) -> str:
        return objective_of(self.config.get("objective"), self.folds)

    @property
    def estimator(self) -> str:
        return self.choices["estimator"]

    @property
    def study(self) -> str | None:
        """The study file that it came from."""
        return self.flags[0] if len(self.flags) == 1 and self.flags[0][0] != "-" else None

    @property
    def logs_rows(self) -> bool:
        """A minimum count would mean nothing beside the rows."""
        return (
            self.config["tracking"]["row_data"] is True and (self.config.get("display") or {}).get("min_count") is None
        )

    def title(self, swept: Sequence[str] = ()) -> str:
        """The run's name in MLflow: the study's title, with what a sweep varies."""
        if not (title := (self.config.get("display") or {}).get("title")):
            return self.name(swept)
        varied = [shortened(item) for item in self.overrides if override_key(item) in (*swept, "endpoint")]
        return " ".join([str(title), *varied])[:240]

    def name(self, swept: Sequence[str] = ()) -> str:
        """What tells this run from its neighbours."""
        telling = {
            "data.scenario",
            "data.rho",
            "data.n",
            "copula.rho",
            "copula",
            "network",
            "experiment",
            "endpoint",
            *swept,
        }
        details = [item for item in self.overrides if override_key(item) in telling - {"estimator", "data"}]
        details.sort(key=lambda item: override_key(item) not in swept)  # the UI cuts a name short
        short = [re.sub(r"^data\.(?=(rho|scenario|n)=)", "", shortened(item)) for item in details]
        return " ".join([self.estimator, *short, self.choices.get("data", "data")])[:240]

    def command(self) -> str:
        # A ready sweep sets these two itself, and would start the whole sweep again.
        overrides = [item for item in meaningful(self.overrides) if override_key(item) != "sweep"]
        if len(overrides) < len(meaningful(self.overrides)) and "replicates" not in map(override_key, overrides):
            overrides.append(f"replicates={self.config['replicates']}")
        return shlex.join(["gbe", "train", *self.flags, *overrides])

    def params(self) -> dict[str, str]:
        """Each section's keys; and deeper ones, where a network has them or an override names them."""
        found: dict[str, Any] = dict(self.choices)
        overridden = set(map(override_key, self.overrides))
        for group, node in self.config.items():
            for key, value in node.items() if isinstance(node, dict) else [("", node)]:
                found[name := f"{group}.{key}".rstrip(".")] = value
                found |= {deep: leaf for deep, leaf in _leaves(name, value) if group == "network" or deep in overridden}
        return {key: as_param(value) for key, value in found.items()}

    def data_files(self) -> list[Path]:
        return _files(self.config["data"].get("path"))

    def key(self) -> str:
        """Equal for two jobs only if their config, input files and code are."""
        from gbe.storage.cache import code_version

        config = {key: value for key, value in self.config.items() if key not in _PLUMBING}
        config["tracking"] = {key: value for key, value in config["tracking"].items() if key != "sweep"}
        config.pop("objective", None)
        life_table = config["data"].get("life_table")
        paths = life_table.get("path") if isinstance(life_table, dict) else life_table
        inputs = [config["predict"]["at"], *(paths if isinstance(paths, list) else [paths])]
        read = [*self.data_files(), *(path for each in inputs for path in _files(each))]
        files = [*map(file_digest, read), *digests_of_code(config)]
        # The order of predict.at's keys is the order of the profiles.
        return digest([json.dumps(config, default=str), self.choices, files, code_version(), versions()])


def as_param(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))[:5000]


def _files(name: Any) -> list[Path]:
    """A law may name the folder of a saved model."""
    given = Path(name).expanduser() if isinstance(name, str) else None
    return list(filter(Path.is_file, [given, given / "model.gbe", given / "model/model.gbe"] if given else []))


def composed(overrides: Sequence[str]) -> Job:
    """The job that these overrides give, with no command line."""
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        cfg = compose("config", list(overrides), return_hydra_config=True)
    choices = dict(cfg.hydra.runtime.choices)
    with open_dict(cfg):
        del cfg["hydra"]
    return Job.of(cfg, choices, overrides)


@cache
def versions() -> dict[str, str]:
    packages = ("numpy", "scipy", "numba", "pandas", "torch", "pytorch-lightning", "mlflow", "hydra-core")
    return {"gbe": __version__} | {name: version(name) for name in packages}
