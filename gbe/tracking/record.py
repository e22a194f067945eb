"""``run.json``, from which a run's folder can be logged at any time."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gbe.errors import InputError
from gbe.storage.schema import Format, Layout, Schema, Stored
from gbe.tracking.folder import BY_PROFILE, RECORD, ROW_LEVEL, outputs, write_json

NO_MODEL = "gbe.no_model"  # the tag that says why a run saved none


@dataclass(kw_only=True)
class Record:
    name: str
    experiment: str
    row_data: bool
    params: dict[str, str]
    tags: dict[str, str]
    metrics: dict[str, list[tuple[int, float]]] = field(default_factory=dict)  # steps and values
    sweep: dict[str, Any] | None = None  # its name, and this job's place in it
    run_id: str | None = None  # the latest
    profiles_are_subjects: bool = False
    logged: dict[str, str] = field(default_factory=dict)  # its run id in each store that was sent its files
    dataset: dict[str, str] | None = None  # the input, as the arguments of MLflow's Dataset
    model_inputs: list[str] = field(default_factory=list)  # the columns that the model reads
    files: list[str] = field(default_factory=list)  # that it wrote. An earlier format does not say
    study: list[str] = field(default_factory=list)  # where the file that it came from may be found

    @property
    def hides_profiles(self) -> bool:
        return self.profiles_are_subjects and not self.row_data

    def artifacts(self) -> list[str]:
        """The outputs that MLflow may have."""
        withheld = [*(() if self.row_data else ROW_LEVEL), *(BY_PROFILE if self.hides_profiles else ())]
        return [name for name in self.files or outputs() if name not in withheld]

    def write(self, folder: Path) -> None:
        stored = SCHEMA.store(self)
        assert stored is not None
        write_json(folder / RECORD, stored.fields | {"format": SCHEMA.version})

    def note_run(self, folder: Path) -> None:
        """In the format that the folder has, so that the version which wrote it can still read it."""
        fields = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        noted = {name: getattr(self, name) for name in ("run_id", "logged") if name in fields}
        if fields | noted != fields:
            write_json(folder / RECORD, fields | noted)

    @classmethod
    def read(cls, folder: Path) -> "Record | None":
        path = folder / RECORD
        try:
            fields = dict(json.loads(path.read_text(encoding="utf-8")))
            version = fields.pop("format")
            if version <= SCHEMA.version:
                return SCHEMA.restore(Stored("Record", fields), version)
        except FileNotFoundError:
            return None
        except (ValueError, TypeError, LookupError):
            raise InputError(f"{path} is damaged. Remove its folder, and run again.") from None
        raise InputError(f"{path} was written in format {version} by a newer gbe. Upgrade gbe.")


def _to_format_2(record: Stored) -> Stored:
    # Format 1 does not say what a file of profiles held, so any file counts as one of subjects.
    at = record.fields["params"].get("predict.at", "null")
    record.fields |= {"profiles_are_subjects": at != "null" and not at.startswith(("[", "{")), "logged": {}}
    return record


def _to_format_3(record: Stored) -> Stored:
    record.fields |= {"dataset": None, "model_inputs": [], "files": [], "study": []}
    return record


_FIELDS_1 = "name experiment row_data params tags metrics sweep run_id"
_FIELDS_2 = f"{_FIELDS_1} profiles_are_subjects logged"
SCHEMA = Schema(
    [
        Format({"Record": Layout.of(_FIELDS_1)}),
        Format({"Record": Layout.of(_FIELDS_2)}, _to_format_2),
        Format({"Record": Layout.of(f"{_FIELDS_2} dataset model_inputs files study")}, _to_format_3),
    ],
    {"Record": Record},
)
