"""The key ``data.life_table``."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gbe.data.reading.life_tables.life_table import LifeTable
from gbe.errors import InputError
from gbe.support import checks

_OF_THE_FILE = ("column", "kind", "per", "over", "sheet", "encoding", "delimiter", "decimal")


@dataclass(frozen=True)
class LifeTableSetting:
    table: LifeTable
    standard: Any
    period: Any

    @classmethod
    def of(cls, given: Any) -> "LifeTableSetting":
        """From a path, or from a ``path`` among other keys."""
        keys = dict(given) if isinstance(given, Mapping) else {"path": given}
        for key in keys:
            checks.one_of(key, "Each key of data.life_table", ("path", *_OF_THE_FILE, "standard", "period"))
        if keys.get("path") is None:
            raise InputError("Set data.life_table.path to the life table's file.")
        table = LifeTable.read(keys["path"], **{key: keys[key] for key in _OF_THE_FILE if keys.get(key) is not None})
        return cls(table, keys.get("standard"), keys.get("period"))
