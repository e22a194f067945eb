"""``gbe init``: a study file that describes a cohort's columns, and leaves their meaning to the user."""

import json
import re
import shlex
import textwrap
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.reading import identifiers
from gbe.data.reading.formats import read_table
from gbe.data.validation import cells, labels, signs
from gbe.data.validation.declared import BLANKED, LABELS, Declared
from gbe.data.validation.loss import like_withdrawals
from gbe.errors import InputError
from gbe.messages import FEWEST_ALIKE
from gbe.storage.atomic import write_text
from gbe.support.overrides import as_literal
from gbe.support.typing import Array

_READING = ("sheet", "encoding", "delimiter", "decimal", "catalog")
_MOST_LISTED = 40  # values of a column. With more, only the commonest are shown
_FEW_NUMBERS = 12  # a column of numbers with no more may hold codes
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b.*|\d{1,2}[- ]?[a-z]{3,9}[- ]?\d{2,4}")
_SETTINGS = """\
  where: null  # keep only some rows, as in {{type: ["A", "B"]}}
  recode: null  # merge levels, as in {{stage: {{early: ["I", "II"], late: rest}}}}, or cut: {{age: {{cuts: [50, 65]}}}}
  id: null  # a column of subjects' ids, so that a repeat is refused

  # FILL IN the follow-up: a column of times, or two columns of dates and a unit.
  time: null
  entry: null
  exit: null
  unit: null  # days, months or years
  last_contact: null  # a column that stands in where time or exit is blank, as for survivors
  study_end: null  # or one date, as in "2020-12-31"
  censor_at: null  # a date up to which follow-up is complete, a time, or a column of either
  start: null  # a column of delayed entry
  date_format: null  # if it is ambiguous, as in "%d/%m/%Y"
  date_origin: null  # of dates that are numbers of days: sas, stata, r or excel
  missing_day: null  # 15 puts a date that has no day in the middle of its month

  # FILL IN the column of statuses or causes, and what each of its codes means. Keep codes in quotes.
  event: {event}
{codes}  event_values: null  # for one event, as in ["dead"]
  causes: null  # or for several, the one studied first, as in {{cancer: ["C*"], other: rest}}
  censored_values: null
  unknown_values: null  # a blank is unknown too
  lost_values: null  # those who left the study free of any event.{lost}
  planned_end: null  # when their follow-up would have ended: a date or a time, or a column of either
  certain_values: null  # codes that could never have gone unknown, such as the survivors'
  observed: null  # a column that is 0 where the status is unknown
  ended: null  # a column of vital status (0/1 or alive/dead). Needed if survivors have a blank cause
  dead_values: null  # its codes, if they are other ones
  alive_values: null
  traced: null  # a column that is 1 where an unknown status was recovered in a random sample. Then set rho: learn

  covariates: []  # known at the start of follow-up
  categorical: []  # those whose numbers are codes
  numeric: []  # those that look like codes, such as 065, but are measurements
  selection_only: []  # those that affect only whether a status is recorded
  auxiliary: []  # such as a relapse: learnt later, they help to tell an unknown cause, and stay out of the curves
  imputation: null  # if the file stacks multiply imputed data sets, the column that numbers them, such as .imp
  by: null  # a column whose groups are fitted apart

  cluster: null  # such as the centre
  weight: null  # a column that says how many equal subjects a row stands for
  sampling_weight: null  # or one of survey or propensity weights

  life_table: null  # a file of the population's mortality, for net survival. It needs entry, exit and born
  born: null  # the column of dates of birth

  missing_values: null  # marks for missing, as in ["UNK"] or {{age: [999]}}
  not_missing: null  # usual marks that are values here, as in {{country: ["NA"]}}
  keep_missing: false  # true keeps rows that lack a covariate, with a level or an indicator for the gap
  drop_missing: false  # true drops and counts rows with no time, never at risk, or with a gap that is not kept

copula:
  rho: 0  # missing at random. Above 0, events are recorded more often. The report shows other values
  unknown_share: null  # or say it this way: 0.6 if about 60% of the unknown cases are events
  odds_ratio: null  # or as the odds that an event is recorded, over those of the rest
  rho_by: null  # a covariate. Any of the three may then be given by level, as in {{A: 0, B: 0.5}}.
  # With rho: learn, it lists what rho is learned to follow, as in [arm, time]

after_loss:  # of those in lost_values. The report shows other ratios
  ratio: 1  # their hazard over that of those who stayed; or by level, as in {{A: 1, B: 2}}. 1 is censoring
  by: null  # the covariate of those levels
  causes: null  # those that the ratio multiplies; by default, all
  jump_to: null  # a level whose hazards all the lost take

predict:
  times: null  # of the tables, as in [1, 5] or ["5 years"]
  standardize: null  # a covariate whose values are compared, adjusted for the others
  reference: null  # the level that the others are compared with, by covariate, as in {{stage: "II"}}
  values: null  # those of the compared covariate; a measurement needs them, as in [60, 70]
  at: null  # profiles that get a curve, as in {{age: [60, 70], arm: ["A", "B"]}}
  alive_at: null  # risks, ratios and tests are then among those free of any event at that time
  cox:  # the model of the hazard ratios
    covariates: null  # by default, all
    strata: null
    per: null  # as in {{age: 10}}
    smooth: null  # numbers that are adjusted for by splines
    ties: efron
  fine_gray: false  # true adds subdistribution hazard ratios
  subgroups: null  # covariates in whose levels the compared one gets a ratio, as in [stage]
  crude: false  # true adds each covariate's ratio alone
  models: null  # more Cox models, as in {{"Age only": {{covariates: [arm, age]}}}}
  test_proportional: false  # true tests whether the ratios drift with time
  periods: null  # times that cut follow-up into periods, each with its own ratios
  ratio_curves: null  # numbers along which the ratio is drawn, as in [age]
  compare_groups: null  # pairs or trend: more tests of three or more groups
  any_cause: false  # with causes, true adds the ratios and tests of a failure of any cause
  rates: false  # true adds person-time and rates
  balance: false  # true adds the groups' standardised differences
  horizon: null  # of the restricted mean
  level: 0.95
  rho_range: null  # the values of rho that you find plausible, as in [0, 0.5]

display:  # the words of the page, and of gbe export
  title: null
  labels: null  # of columns, as in {{age: "Age at diagnosis"}}
  levels: null  # as in {{arm: {{A: "Placebo", B: "Drug"}}}}
  causes: null  # as in {{cancer: "Death from cancer"}}. A lone event is the cause "event"
  time_unit: null  # in which to show time, such as years. It needs data.unit
  min_count: null  # no smaller count is then shown or logged

tracking:
  row_data: true  # false keeps the model, and every patient's values, out of MLflow
"""


def init(options: Namespace) -> None:
    if options.output.suffix != ".yaml":
        raise InputError(f"A study's name must end in .yaml, which {options.output.name} does not.")
    if options.output.exists() and not options.overwrite:
        raise InputError(f"{options.output} exists. Choose another file with -o, or add --overwrite.")
    reading = {key: value for key in _READING if (value := getattr(options, key)) is not None}
    table = read_table(options.file, **reading)
    # Read again as text, so that codes are shown as they are spelt.
    spelt = read_table(options.file, text=list(table.columns), **reading)
    event, codes = None, ""
    if options.event is not None:
        event = table.columns[cells.find_column(table.columns, options.event, options.file)]
        counts = _common(every := _counts(spelt[event])).head(5 * _MOST_LISTED)
        codes = "".join(f"  #   {_quoted(code)}: {count}\n" for code, count in counts.items())
        if len(rare := every.drop(counts.index)):
            codes += f"  #   and {len(rare)} rarer ones, which gbe init printed\n"
            print(f"The rarer codes of {event}, which the study leaves out: {_listed(rare.head(25 * _MOST_LISTED))}")

    command = shlex.join(["gbe", "train", str(options.output)])
    lines = _comment(f"A study of {options.file}, which has {len(table):,} rows. Fill it in, and run: {command}")
    for note in table.attrs["notes"]:
        lines += _comment(note.shared)
        print(f"Note: {note}")
    lines += [
        "#",
        f"# Its columns. No value is shown that under {FEWEST_ALIKE} rows share, and a range leaves out such extremes.",
    ]
    table.attrs, declared, spelt.attrs = {}, spelt.attrs, {}  # or pandas copies them all with every column
    for name in table.columns:
        own = spelt[name].copy(deep=False)
        own.attrs = {key: {name: declared[key].get(name, {})} for key in (LABELS, BLANKED)}
        lines += _comment(f"{_quoted(name)}: {_described(table[name], own)}", "  ")
    lines += ["", "defaults: [config, override /data: file, _self_]", "", "data:"]
    lines += [f"  path: {_quoted(options.file)}  # from the folder in which gbe runs"]
    lines += [f"  {key}: {_quoted(reading[key]) if key in reading else 'null'}" for key in _READING]
    lost = _withdrawals(spelt if event is None else spelt[[event]], declared)
    settings = _SETTINGS.format(event="null" if event is None else _quoted(event), codes=codes, lost=lost)
    write_text(options.output, "\n".join([*lines, settings]))
    print(
        f"Wrote {options.output}, for {len(table):,} rows and {table.shape[1]} columns. Fill it in, and run: {command}"
    )


def _withdrawals(table: pd.DataFrame, declared: dict[Any, Any]) -> str:
    """Point out the codes that say that a subject left. Those that the study may show are returned, for a comment."""
    shown = []
    for name in table.columns:
        own = table[name].copy(deep=False)
        own.attrs = {key: {name: declared[key].get(name, {})} for key in (LABELS, BLANKED)}
        if own.head(5000).nunique() > 5 * _MOST_LISTED:  # no column of codes
            continue
        counts = _counts(own)
        if found := like_withdrawals(counts.index):
            print(
                f"Note: in {name}, {cells.listing(map(_quoted, found))} may mean lost to follow-up. If those subjects "
                "left free of any event, list that in lost_values, and not in unknown_values."
            )
            shown += list(_common(counts[found]).index)
    return f" Perhaps: [{', '.join(map(_quoted, dict.fromkeys(shown)))}]" if shown else ""


def _quoted(value: Any) -> str:
    """As YAML and Hydra will read it back: never a number, a boolean or an interpolation."""
    return _printable(json.dumps(as_literal(str(value)), ensure_ascii=False))


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def _comment(text: str, indent: str = "") -> list[str]:
    first, later = f"# {indent}", f"#     {indent}"
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.wrap(_printable(text), 118, initial_indent=first, subsequent_indent=later, **options)


def _counts(values: pd.Series) -> pd.Series:
    codes, found = cells.distinct(Declared.of(values).as_written(values))
    counts = pd.Series(np.bincount(codes[codes >= 0], minlength=len(found)), list(map(labels.spelling, found)))
    return counts.groupby(level=0).sum().sort_values(ascending=False, kind="stable")


def _described(values: pd.Series, spelt: pd.Series) -> str:
    kind = pd.api.types.infer_dtype(values)
    if kind == "mixed" and values.map(pd.api.types.is_list_like).any():
        return "lists, which cannot be used"
    counts, gaps = _counts(spelt), f"{(cells.distinct(values)[0] < 0).sum():,} missing"
    if not len(counts):
        return f"empty, {gaps}"
    if kind in ("timedelta", "timedelta64"):
        return f"durations, {gaps}"
    if identifiers.is_named_like_an_id(values.name) and len(counts) > 1:
        return f"perhaps an id, {len(counts):,} values, {gaps}"
    dated = counts[[bool(_DATE.fullmatch(cells.folded(text))) for text in counts.index]]
    if 2 * dated.sum() > counts.sum():
        return f"dates, {gaps}{_others(counts.drop(dated.index))}"
    numbers, is_text = cells.numbers(values)
    if kind in ("categorical", "boolean") or 2 * is_text.sum() >= counts.sum():
        return f"{'categories' if kind == 'categorical' else 'text'}, {len(counts):,} values, {gaps}{_values(counts)}"
    doubted = [value for value in signs.placeholders(numbers) if value > 0 or (numbers == value).sum() > 1]
    described = f"numbers{_range(np.sort(numbers[np.isfinite(numbers) & ~np.isin(numbers, doubted)]))}, {gaps}"
    if len(counts) <= _FEW_NUMBERS:
        return described + _values(counts)
    if doubted:
        described += f". Perhaps a placeholder: {', '.join(f'{value:.12g}' for value in doubted)}"
    return described + _others(_counts(values[is_text]))


def _range(ordered: Array) -> str:
    """Without the extremes, and rounded outwards. Whole numbers that never repeat may be ids, and get none."""
    if len(ordered) < 2 * FEWEST_ALIKE or (not (ordered % 1).any() and np.diff(ordered).all()):
        return ""
    low, high = ordered[FEWEST_ALIKE - 1], ordered[-FEWEST_ALIKE]
    step = 10 ** np.floor(np.log10(max(abs(low), abs(high)) or 1.0) - 1)
    return f" from {np.floor(low / step + 1e-9) * step + 0.0:.10g} to {np.ceil(high / step - 1e-9) * step + 0.0:.10g}"


def _common(counts: pd.Series) -> pd.Series:
    """A rarer value may be one patient's own, and does not belong in a file that gets shared."""
    return counts[counts >= FEWEST_ALIKE]


def _values(counts: pd.Series) -> str:
    shown = _common(counts).head(_MOST_LISTED if len(counts) <= _MOST_LISTED else 12)
    return f": {_listed(shown)}{', …' * (len(shown) < len(counts))}" * bool(len(shown))


def _others(counts: pd.Series) -> str:
    return f". Also has other text in {counts.sum():,} rows{_values(counts)}" * bool(len(counts))


def _listed(counts: pd.Series) -> str:
    return ", ".join(f"{_quoted(code)} {count}" for code, count in counts.items())
