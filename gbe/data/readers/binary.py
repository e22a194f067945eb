"""Typed files: Parquet, Stata, SAS, SPSS and R."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbe.data import cells
from gbe.data.readers.numerals import convert_numbers
from gbe.data.readers.request import Request
from gbe.errors import InputError

_READSTAT = {
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
}


def reader_for(path: Path, start: bytes) -> Callable[[Request], pd.DataFrame] | None:
    suffix = path.suffix.lower()
    if start.startswith(b"PAR1") or suffix == ".parquet":
        return _read_parquet
    if suffix in _READSTAT:
        return partial(_read_statistical, kind=_READSTAT[suffix])
    if suffix in (".pkl", ".pickle"):
        raise InputError(f"{path.name} is a pickle, which can run code when opened. Save the table as Parquet.")
    return _read_r if suffix in (".rds", ".rda", ".rdata") else None


def _finish(frame: pd.DataFrame, request: Request, labels: Mapping[str, Mapping[Any, str]]) -> pd.DataFrame:
    """Labelled codes become their labels: the codes may be no more than the order of a factor's levels."""
    request.check_rows(len(frame))
    positions = request.positions(list(frame.columns))
    table = frame.iloc[:, list(positions.values())].set_axis(list(positions), axis=1)
    table = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="record"))
    texts = [name for name, values in table.items() if pd.api.types.infer_dtype(values) == "string"]
    table = table.assign(**dict(convert_numbers(table[texts].astype(object), request, "", []).items()))
    for name, position in positions.items():
        if named := labels.get(frame.columns[position]):
            by_code = request.value_labels[name] = {cells.label_key(code): label for code, label in named.items()}
            codes, found = cells.distinct(table[name])
            shown = np.array([*(by_code.get(cells.label_key(code), code) for code in found), np.nan], dtype=object)
            complete = all(cells.label_key(code) in by_code for code in found)
            table[name] = pd.Categorical(shown[codes]) if complete else shown[codes]
    return table


def _read_parquet(request: Request) -> pd.DataFrame:
    with request.library("pyarrow.parquet").ParquetFile(request.path) as file:
        request.check_rows(file.metadata.num_rows)
        names = file.schema_arrow.names
        wanted = list({names[position] for position in request.positions(names).values()})
        return _finish(file.read(wanted).to_pandas(ignore_metadata=True), request, {})


def _read_statistical(request: Request, kind: str) -> pd.DataFrame:
    read = getattr(request.library("pyreadstat"), f"read_{kind}")
    options = {"encoding": request.encoding} if request.encoding else {}
    header = read(str(request.path), metadataonly=True, **options)[1]
    request.check_rows(header.number_rows or 0)
    wanted = [header.column_names[position] for position in request.positions(header.column_names).values()]
    frame, metadata = read(str(request.path), usecols=wanted, **options)
    return _finish(frame, request, metadata.variable_value_labels)


def _read_r(request: Request) -> pd.DataFrame:
    rdata = request.library("rdata")

    def duration(values: Any, attributes: Mapping[str, Any]) -> Any:
        unit = {"secs": "s", "mins": "min", "hours": "h", "days": "D", "weeks": "W"}[str(attributes["units"][0])]
        return pd.to_timedelta(_floats(values), unit=unit)

    def factor(values: Any, attributes: Mapping[str, Any]) -> Any:
        # rdata's own would take a code of 0, as some writers store NA, for the last level.
        levels = dict(enumerate(attributes["levels"], start=1))
        return pd.Categorical([levels.get(code) for code in _floats(values)])

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda values, _: pd.to_datetime(_floats(values), unit="D"),
        "POSIXct": lambda values, _: pd.to_datetime(_floats(values), unit="s"),
        "difftime": duration,
        "factor": factor,
        "ordered": factor,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on classes such as tibbles, which fall back to data frames
        content = rdata.read_rds(
            request.path, constructor_dict=constructors, default_encoding=request.encoding or "utf-8"
        )
    objects = content if isinstance(content, dict) else {request.path.stem: content}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    chosen = request.choose(
        {name: request.matches(list(frame.columns)) for name, frame in frames.items()}, "data frame"
    )
    return _finish(frames[chosen], request, {})


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
