"""What a kind of file may hold in each of its formats, and how one format becomes the next."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gbe.support.unsaved import as_text


@dataclass
class Stored:
    """A record as a file has it, before any class is built from it."""

    type: str
    fields: dict[str, Any]
    fitted: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """The names in one type of record."""

    fields: tuple[str, ...] = ()  # the constructor's arguments: all of these, and no other
    fitted: tuple[str, ...] = ()  # an estimator's attributes: all of these once it is fitted
    unsaved: tuple[str, ...] = ()  # arguments that only save time or belong to one machine: they take their defaults
    as_text: tuple[str, ...] = ()  # those of the ``fields`` that hold a user's code, of which only the name is kept

    @classmethod
    def of(cls, fields: str = "", fitted: str = "", unsaved: str = "", as_text: str = "") -> "Layout":
        return cls(*(tuple(names.split()) for names in (fields, fitted, unsaved, as_text)))


@dataclass(frozen=True)
class Format:
    layouts: Mapping[str, Layout]
    # From a record of the format before, whose inner records have been migrated already.
    migrate: Callable[[Stored], Stored] = lambda record: record

    def check(self, record: Stored) -> Stored:
        if record.type not in self.layouts:
            raise ValueError(f"it has a record of the unknown type {record.type!r}")
        layout = self.layouts[record.type]
        wrong = set(record.fields) ^ set(layout.fields)
        if record.fitted:  # users may add attributes of their own, which are kept
            wrong |= set(layout.fitted) - set(record.fitted)
            wrong |= {name for name in record.fitted if not is_fitted_attribute(name)}
        if wrong:
            raise ValueError(f"{record.type} differs from its schema in {', '.join(sorted(wrong))}")
        return record


@dataclass(frozen=True)
class Schema:
    """``formats`` start with format 1. Files are written in the last, and only ``types`` are ever built."""

    formats: Sequence[Format]
    types: Mapping[str, type]

    @classmethod
    def unversioned(cls, *kinds: type) -> "Schema":
        """The fields that these dataclasses have now, for files that only this very code will read."""
        layouts = {kind.__name__: Layout(tuple(each.name for each in dataclasses.fields(kind))) for kind in kinds}
        return cls([Format(layouts)], {kind.__name__: kind for kind in kinds})

    @property
    def version(self) -> int:
        return len(self.formats)

    def store(self, value: Any) -> Stored | None:
        """None if its exact type is not in the schema. A field that the schema lacks is a fault, not dropped."""
        name, latest = type(value).__name__, self.formats[-1]
        if type(value) not in self.types.values():
            return None
        if dataclasses.is_dataclass(value):
            given, fitted = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}, {}
        else:
            given = value.get_params(deep=False)
            fitted = {key: item for key, item in vars(value).items() if is_fitted_attribute(key)}
        layout = latest.layouts[name]
        fields = {key: item for key, item in given.items() if key not in layout.unsaved}
        fields |= {key: as_text(fields[key]) for key in layout.as_text}
        return latest.check(Stored(name, fields, fitted))

    def restore(self, content: Any, version: int) -> Any:
        """Objects, from the content of a file in any format up to the last."""
        if version < 1:
            raise ValueError(f"there is no format {version}")
        content = _each_record(content, self.formats[version - 1].check)
        for later in self.formats[version:]:
            content = _each_record(_each_record(content, later.migrate), later.check)
        return _each_record(content, self._build)

    def _build(self, record: Stored) -> Any:
        built = self.types[record.type](**record.fields)
        vars(built).update(record.fitted)
        return built


def is_fitted_attribute(name: str) -> bool:
    return name.endswith("_") and not name.startswith("__")


def _each_record(value: Any, change: Callable[[Stored], Any]) -> Any:
    """Apply ``change`` to every record, the innermost first."""
    if isinstance(value, list | tuple):
        return type(value)(_each_record(item, change) for item in value)
    if isinstance(value, dict):
        return {key: _each_record(item, change) for key, item in value.items()}
    if isinstance(value, Stored):
        return change(Stored(value.type, _each_record(value.fields, change), _each_record(value.fitted, change)))
    return value
