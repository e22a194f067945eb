"""``gbe predict``."""

import re
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

import pandas as pd

from gbe.data.reading.csv_output import to_csv, write_csv
from gbe.data.reading.formats import read_table
from gbe.data.reading.profiles import requested_times
from gbe.data.validation.covariates import given, read_options
from gbe.errors import InputError
from gbe.inference.defaults import curve_times
from gbe.inference.tables import interval_table, long_table, pooled_over, with_causes, with_profiles
from gbe.loading import load
from gbe.models.base import curves_of_each
from gbe.models.by_group import group_of, models_of
from gbe.support import checks


def predict(options: Namespace) -> None:
    if options.output is not None and options.output.exists() and not options.overwrite:
        raise InputError(f"{options.output} exists. Choose another file, or add --overwrite.")
    is_run_id = re.fullmatch(r"[0-9a-f]{32}(/model)?", options.model) and not Path(options.model).exists()
    model = load(f"runs:/{options.model}" if is_run_id else options.model)
    parts = list(models_of(model).values())
    covariates = [covariate for covariate in given(parts[0].covariates_) if covariate.in_curves]
    covariates += filter(None, [group_of(model)])
    names = [covariate.name for covariate in covariates]

    profiles = pd.DataFrame(index=[0])
    if names:
        if options.profiles is None:
            raise InputError(f"Give a file of profiles, with the columns: {', '.join(names)}.")
        reading = {key: getattr(options, key) for key in ("sheet", "encoding", "delimiter", "decimal")}
        profiles = read_table(options.profiles, names, **reading, **read_options(covariates))
        for note in profiles.attrs["notes"]:
            print(f"Note: {note}", file=sys.stderr)
    times = requested_times(options.times and " ".join(options.times).replace(",", " ").split())
    targets = model.targets(options.cause, options.alive_at)
    if times is None:
        times = curve_times(max(part.rows_.time[-1] for part in parts), options.alive_at or 0.0)

    tables = {}
    for cause, target in targets.items():
        asked = {"cause": cause, "alive_at": options.alive_at}
        columns = {
            target.measure: model.predict(profiles, times, **asked),
            "n_at_risk": model.n_at_risk(profiles, times),
        }
        tables[cause] = long_table(times, **columns)
        if options.intervals:
            level = checks.between(options.level, "level", 0, 1)
            ask = partial(interval_table, times=times, level=level)
            found = pooled_over(curves_of_each(model, profiles, target), ask, level).iloc[:, 3:]
            tables[cause] = tables[cause].join(found)
    table = with_profiles(with_causes(tables, bool(model.cause_names)), profiles)
    if options.output is None:
        sys.stdout.write(to_csv(table))
    else:
        write_csv(table, options.output)
        print(f"Wrote {len(profiles)} curve(s) to {options.output}")
