"""Families of classes that users choose by name, or extend: copulas and networks.

A fit uses the object that it was given. Only a file holds a *description* in its place: plain values,
from which an equal object is built once its class has been imported. A file never causes an import.
"""

import dataclasses
from contextlib import suppress
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from gbe.errors import InputError

Description = str | dict[str, Any]
_CALL = "()"  # the key of a constructor's call; no argument can have this name
_NESTED = "(choice)"


class Choice:
    """Remembers its constructor's arguments, however a subclass stores them."""

    name: ClassVar[str]
    catalogue: ClassVar["Catalogue[Any]"]
    _call: tuple[tuple[Any, ...], dict[str, Any]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "catalogue" not in vars(cls):
            cls.catalogue.add(cls)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        choice = super().__new__(cls)
        object.__setattr__(choice, "_call", (args, kwargs))  # a subclass may be frozen
        return choice

    def __init__(self) -> None:
        super().__init__()  # refuses arguments, which __new__ alone would swallow

    def __repr__(self) -> str:
        args, kwargs = self._call
        shown = [*map(repr, args), *(f"{key}={value!r}" for key, value in kwargs.items())]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def is_built_in(self) -> bool:
        return type(self).__module__.startswith("gbe.")

    def description(self) -> Description:
        return self.catalogue.describe(self)


Chosen = TypeVar("Chosen", bound=Choice)


class Catalogue(Generic[Chosen]):
    """The classes of one family, by the ``name`` that each sets and by its class name."""

    def __init__(self, noun: str) -> None:
        self.noun = noun
        self.by_name: dict[str, type[Chosen]] = {}
        self.by_class_name: dict[str, type[Chosen]] = {}
        self.first_holder: dict[str, str] = {}

    def add(self, kind: type[Chosen]) -> None:
        self.by_class_name[kind.__name__] = kind
        if "name" in vars(kind):
            self.by_name[kind.name] = kind
            self.first_holder.setdefault(kind.name, kind.__name__)

    def name_of(self, choice: Chosen) -> str:
        """A name that it inherited or took over would bring back another class, so its class name stands in."""
        own, name = type(choice).__name__, getattr(choice, "name", "")
        return name if self.first_holder.get(name) == own == self.by_name[name].__name__ else own

    def describe(self, choice: Chosen) -> dict[str, Any]:
        constructor = next(kind for kind in type(choice).__mro__ if "__init__" in vars(kind))
        try:
            if "__dataclass_fields__" in vars(constructor):
                fields = dataclasses.fields(constructor)
                settings = self._plain({field.name: getattr(choice, field.name) for field in fields if field.init})
            else:
                args, kwargs = self._plain(choice._call)
                call = {"args": args, "kwargs": kwargs, "attributes": self._plain_attributes(choice)}
                settings = {_CALL: call} if any(call.values()) else {}
        except TypeError as error:
            raise InputError(
                f"The {self.noun} {type(choice).__name__} cannot be saved: it was given {error}. Let its constructor "
                f"take only numbers, text, lists, dicts or another {self.noun}, and build the rest from those."
            ) from None
        return {"name": self.name_of(choice), **settings}

    def get(self, choice: "Chosen | Description") -> Chosen:
        """The object itself, or a new one for a name or a description."""
        if isinstance(choice, Choice) and choice.catalogue is self:
            return choice
        settings = dict(choice) if isinstance(choice, dict) else {"name": choice}
        name = settings.pop("name", None)
        kind = (self.by_class_name | self.by_name).get(name) if isinstance(name, str) else None
        if kind is None:
            raise InputError(
                f"Unknown {self.noun} {name!r}. Choose one of: {', '.join(sorted(self.by_name))}. "
                "If it is your own, import its class first."
            )
        settings = self._revived(settings)
        call = settings.pop(_CALL, {"args": (), "kwargs": settings, "attributes": {}})
        built = kind(*call["args"], **call["kwargs"])
        vars(built).update(call["attributes"])
        return built

    def _plain_attributes(self, choice: Chosen) -> dict[str, Any]:
        """They may have been set after the call. Those that are not plain are the constructor's to rebuild."""
        attributes = {}
        for key, value in vars(choice).items():
            if key != "_call":
                with suppress(TypeError):
                    attributes[key] = self._plain(value)
        return attributes

    def _plain(self, value: Any) -> Any:
        match value:
            case np.generic():
                return value.item()
            case None | str() | int() | float():
                return value
            case list():
                return [self._plain(item) for item in value]
            case tuple():
                return tuple(self._plain(item) for item in value)
            case dict() if all(isinstance(key, str) for key in value):
                return {key: self._plain(item) for key, item in value.items()}
            case Choice() if value.catalogue is self:
                return {_NESTED: value.description()}
        raise TypeError(f"a {type(value).__name__}")

    def _revived(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(self._revived(item) for item in value)
        if not isinstance(value, dict):
            return value
        if _NESTED in value:
            return self.get(value[_NESTED])
        return {key: self._revived(item) for key, item in value.items()}
