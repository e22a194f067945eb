"""Several endpoints in one study. Each is the study with some keys of ``data`` replaced, and is a run of its own."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from gbe.errors import InputError
from gbe.support import checks
from gbe.support.overrides import slug

INDEX = "endpoints.json"  # beside their folders, once all have finished: each one's folder, by its name


def endpoints_of(config: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    if not (given := config.get("endpoints")):
        return {}
    from gbe.data.reading.file_outcome import FileOutcome

    if not isinstance(given, Mapping) or not all(isinstance(each, Mapping) for each in given.values()):
        raise InputError("endpoints gives each one its keys of data, as in {relapse: {exit: relapsed}, death: {}}.")
    if "path" not in config["data"]:
        raise InputError("endpoints belong to a cohort's file. Set data=file, or leave them out.")
    for name, own in given.items():
        for key in own:
            checks.one_of(key, f"Each key of endpoints.{name}", ["where", *(each.name for each in fields(FileOutcome))])
    if len({folder_of(name).casefold() for name in given}) < len(given):
        raise InputError("Two endpoints would share a folder. Let their names differ in a plain letter or a digit.")
    return {str(name): dict(own) for name, own in given.items()}


def folder_of(name: Any) -> str:
    return slug(str(name)).strip(".") or "endpoint"


def with_endpoint(config: dict[str, Any]) -> dict[str, Any]:
    """The config of the one that ``endpoint`` names, if it names any. A lone event is labelled by that name."""
    if (name := config.get("endpoint")) is None:
        return config
    if not (endpoints := endpoints_of(config)):
        raise InputError("endpoint chooses one of a study's endpoints, and this one has none. Leave it out.")
    checks.one_of(name := str(name), "endpoint", list(endpoints))
    data, display = config["data"] | endpoints[name], dict(config.get("display") or {})
    if all(isinstance(each.get("where"), Mapping) for each in (config["data"], data)):
        data["where"] = config["data"]["where"] | data["where"]
    if data.get("causes") is None:
        display["causes"] = {"event": name}
    return config | {"data": data, "display": display}
