"""Which config a command line names: a study, a run to repeat, or a folder of the user's own."""

import codecs
import itertools
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from gbe.errors import InputError
from gbe.experiment import replay
from gbe.experiment.config import CONFIG_DIR, digest
from gbe.experiment.endpoints import with_endpoint
from gbe.experiment.sweep import SHARED
from gbe.storage.atomic import write_text
from gbe.support.encodings import yaml_text

_FOLDER, _NAME = ("-cd", "--config-dir"), ("-cn", "--config-name")
_CONFIG_FLAGS = (*_FOLDER, *_NAME, "-cp", "--config-path")


@dataclass(frozen=True)
class Invocation:
    arguments: list[str]  # for Hydra
    flags: list[str]  # as the user gave them, of those that chose the config
    folder: Path | None  # of the user's configs, beside which their code may lie

    @classmethod
    def of(cls, arguments: Sequence[str]) -> "Invocation":
        if arguments and arguments[0].lower().endswith((".yaml", ".yml")) and "=" not in arguments[0]:
            study = Path(arguments[0]).expanduser()
            return cls([*_as_config_flags(study), *arguments[1:]], [arguments[0]], study.parent.absolute())
        is_flag = _are_config_flags(arguments)
        flags = [word for word, chosen in zip(arguments, is_flag, strict=True) if chosen]
        if (given := _value(flags, _FOLDER)) is None:
            return cls(list(arguments), flags, None)
        folder, name = Path(given).absolute(), _value(flags, _NAME)
        named = folder / f"{(name or 'config').removesuffix('.yaml')}.yaml"
        if named.is_file() and replay.is_logged(yaml_text(named)):
            others = [word for word, chosen in zip(arguments, is_flag, strict=True) if not chosen]
            return cls([*_as_config_flags(named), *others], flags, folder)
        if named.is_file() and named.stem == "config" and not folder.samefile(CONFIG_DIR):
            if name is not None:
                raise InputError(_hidden(named))
            print(f"Warning: {_hidden(named)}", file=sys.stderr)
        return cls(list(arguments), flags, folder)

    def overrides_first(self) -> list[str]:
        """Hydra takes overrides only side by side, and would refuse ``data=strong -m seed=1,2``."""
        overrides: list[str] = []
        options: list[str] = []
        for word, is_flag in zip(self.arguments, _are_config_flags(self.arguments), strict=True):
            is_override = not (is_flag or word.startswith("-")) and ("=" in word or word.startswith("~"))
            (overrides if is_override else options).append(word)
        return overrides + options

    def warn_of_hidden_choices(self, choices: dict[str, str]) -> None:
        for group, choice in choices.items() if self.folder and not self.folder.samefile(CONFIG_DIR) else ():
            ours, theirs = (Path(str(home), group, f"{choice}.yaml") for home in (CONFIG_DIR, self.folder))
            if ours.is_file() and theirs.is_file() and ours.read_bytes() != theirs.read_bytes():
                print(f"Warning: {_hidden(theirs)}", file=sys.stderr)


def sections_of(study: Path, overrides: Sequence[str], endpoint: str | None = None) -> dict[str, Any]:
    """A study's ``display``, as ``gbe train`` would read it, and its ``data`` unresolved."""
    try:
        if re.search(r"(?m)^defaults *:", text := yaml_text(study)):
            _, folder, _, name = _as_config_flags(study)
            search = create_config_search_path(str(CONFIG_DIR))
            search.prepend("command-line", f"file://{folder}", SearchPathQuery(provider="schema"))
            config: Any = ConfigLoaderImpl(search).load_configuration(name, list(overrides), RunMode.RUN)
        else:
            config = OmegaConf.create(text)
        data, display = (OmegaConf.select(config, key) or OmegaConf.create() for key in ("data", "display"))
        found = {"data": OmegaConf.to_container(data), "display": OmegaConf.to_container(display, resolve=True)}
        if endpoint is not None and endpoint in map(str, config.get("endpoints") or ()):
            found |= {"endpoints": OmegaConf.to_container(config["endpoints"]), "endpoint": endpoint}
        return with_endpoint(found)
    except (HydraException, OmegaConfBaseException, YAMLError, ValueError) as error:
        raise InputError(f"{study} cannot be read as a study: {' '.join(str(error).split())}") from None


def _hidden(path: Path) -> str:
    return f"Hydra reads gbe's own {path.name} in place of {path}. Rename yours, for example to my_{path.name}."


def _are_config_flags(arguments: Sequence[str]) -> list[bool]:
    follows = [False, *(word in _CONFIG_FLAGS for word in arguments)]
    return [value or word.partition("=")[0] in _CONFIG_FLAGS for word, value in zip(arguments, follows, strict=False)]


def _value(flags: Sequence[str], names: Sequence[str]) -> str | None:
    words = [part for word in flags for part in (word.split("=", 1) if word.startswith("-") else [word])]
    return next((value for name, value in itertools.pairwise(words) if name in names), None)


def _as_config_flags(study: Path) -> list[str]:
    if not study.is_file():
        raise InputError(f"There is no study at {study.absolute()}. `gbe init FILE` writes one.")
    if replay.is_logged(text := yaml_text(study)):
        study = replay.as_study(text, SHARED)
        text = yaml_text(study)
    if study.stem == "config":
        raise InputError(f"Hydra cannot open a study named {study.name}. Rename it, for example to study.yaml.")
    if not re.search(r"^defaults *:", text, re.MULTILINE):
        raise InputError(f"{study.name} must start with the line: defaults: [config, override /data: file, _self_]")
    if (tab := re.search(r"(?m)^ *\t\s*[^#\s]", text)) is not None:
        line = text.count("\n", 0, tab.start()) + 1
        raise InputError(f"Line {line} of {study.name} is indented with a tab, which YAML forbids. Use spaces.")
    if study.suffix != ".yaml" or text.encode() != study.read_bytes().removeprefix(codecs.BOM_UTF8):
        study = SHARED / f"study-{digest(text)}" / f"{study.stem}.yaml"  # a copy that Hydra can read
        write_text(study, text)
    return ["-cd", str(study.parent.absolute()), "-cn", study.name]
