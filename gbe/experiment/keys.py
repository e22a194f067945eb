"""Keys that a config has, and gbe does not. Hydra lets a YAML file add any."""

import difflib
import re
from collections.abc import Collection, Mapping
from typing import Any

from gbe.errors import InputError

_PASSED_ON = ("data", "smoothing")  # their keys become a constructor's arguments, so none can be the user's own
# How like a setting a key must be to count as a slip. At the top, keys of one's own are usual.
_ALIKE_IN_SECTION, _ALIKE_AT_TOP = 0.6, 0.85


def interpolated_names(unresolved: Any) -> frozenset[str]:
    """Every name inside a ``${...}`` of the config."""
    return frozenset(re.findall(r"\w+", " ".join(re.findall(r"\$\{[^}]*", repr(unresolved)))))


def unread_keys(
    config: Mapping[str, Any], known: Mapping[str, Collection[str]], interpolated: Collection[str]
) -> list[str]:
    """Refuse what looks like a slip, and list the other keys of a section that nothing reads.

    ``known`` has the settings of each section, and those of the top under "". A key that another value refers to is
    the user's own.
    """
    homes, unread = {key: section for section, keys in known.items() if section for key in keys}, []
    for section, settings in known.items():
        prefix, passed_on = f"{section}." * bool(section), section in _PASSED_ON
        for key in map(str, config[section] if section else config):
            if key in settings or (key in interpolated and not passed_on):
                continue
            alike = difflib.get_close_matches(key, settings, 1, _ALIKE_IN_SECTION if section else _ALIKE_AT_TOP)
            meant = [f"{homes[key]}.{key}"] if section and key in homes else [prefix + name for name in alike]
            if meant or passed_on:
                hint = f"Did you mean {meant[0]}?" if meant else f"The keys are: {', '.join(sorted(settings))}."
                raise InputError(f"There is no setting {prefix}{key}. {hint}")
            if section:
                unread.append(prefix + key)
    return unread
