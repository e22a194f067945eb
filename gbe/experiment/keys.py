"""Keys that a config has, and gbe does not. Hydra lets a YAML file add any."""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from gbe.errors import InputError

_PASSED_ON = ("data", "smoothing")  # their keys become a constructor's arguments, so none can be the user's own
_ALIKE, _NEARLY_SAME = 0.6, 0.85  # how like a setting a key is. At the top, keys of one's own are usual
# Keys that Lightning's users put at the top of a config, and the settings that do their work here.
_OF_LIGHTNING = {
    "callbacks": "trainer.callbacks",
    "ckpt_path": "trainer.checkpoint_dir",
    "logger": "tracking.experiment",
    "model": "network",
}


@dataclass(frozen=True)
class UnreadKey:
    name: str
    meant: str | None  # the setting that it may be a slip for
    is_slip: bool  # whether it lies in a section, and is nearly the same as a setting

    @property
    def message(self) -> str:
        hint = f" Did you mean {self.meant}?" * bool(self.meant)
        return f"{self.name} is not a setting, and nothing read it.{hint}"


def interpolated_names(unresolved: Any) -> frozenset[str]:
    """Every name inside a ``${...}`` of the config."""
    return frozenset(re.findall(r"\w+", " ".join(re.findall(r"\$\{[^}]*", repr(unresolved)))))


def unread_keys(
    config: Mapping[str, Any], known: Mapping[str, Collection[str]], interpolated: Collection[str]
) -> list[UnreadKey]:
    """Those that nothing reads.

    ``known`` has the settings of each section, and those of the top under "". A key that another value refers to is
    the user's own.
    """
    at_the_top = _OF_LIGHTNING | {key: f"trainer.{key}" for key in config["trainer"]}
    homes, unread = {key: section for section, keys in known.items() if section for key in keys}, []
    for section, settings in known.items():
        prefix, passed_on = f"{section}." * bool(section), section in _PASSED_ON
        for key in map(str, config.get(section) or () if section else config):
            if key in settings or (key in interpolated and not passed_on):
                continue
            alike, same = (difflib.get_close_matches(key, settings, 1, least) for least in (_ALIKE, _NEARLY_SAME))
            misplaced = [f"{homes[key]}.{key}"] if section and key in homes else []
            if not section and key in at_the_top:
                misplaced = [at_the_top[key]]
            meant = next(iter(misplaced or [prefix + name for name in (alike if section else same)]), None)
            if passed_on:
                hint = f"Did you mean {meant}?" if meant else f"The keys are: {', '.join(sorted(settings))}."
                raise InputError(f"There is no setting {prefix}{key}. {hint}")
            unread.append(UnreadKey(prefix + key, meant, bool(section and (same or misplaced))))
    return unread
