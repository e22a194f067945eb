"""Parameters that many public functions share are described once, here."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Documented = TypeVar("Documented", bound=Callable[..., object])

SHARED = {
    "X": "A table of covariates, one row a subject, or None for the marginal curve.",
    "y": "The outcome of each subject, as :func:`gbe.outcome` builds it from a column of times and one of statuses.",
    "sample_weight": "The number of identical subjects that each row stands for, as in a table of counts.",
    "sampling_weight": (
        "One over each subject's chance of being in the sample, on any scale. Unlike with ``sample_weight``, the row "
        "still counts as one subject in the intervals."
    ),
    "cluster": "Labels of the units that were sampled independently, such as centres. Only intervals depend on it.",
    "model": "A fitted model, such as a :class:`gbe.CompetingRisks`.",
    "profiles": (
        'The covariate values to answer for, as a table or a dict in your own units, such as ``{"age": [60, 70]}``. '
        "Columns are matched by name. Give None if the model has no covariate."
    ),
    "profile": 'One value for each covariate, such as ``{"age": 60, "arm": "treated"}``.',
    "times": (
        "The times to answer at, in the units of the outcome, such as ``[1, 5]``. Where None is allowed, it means 101"
        " times over the follow-up."
    ),
    "cause": (
        'The cause that is asked about, such as ``"cancer"``, if the model has causes. It is the first by default, '
        'and ``"all"`` means a failure of any cause.'
    ),
    "alive_at": "A landmark time, such as 2. The answer is then conditional on being free of any event at that time.",
    "level": "The confidence level of the intervals, such as 0.95.",
    "method": (
        'How standard errors are found. ``"delta"`` is the sandwich of influences with a term for smoothing bias, and'
        ' ``"refit"`` is a slow bootstrap that fits both stages 200 times.'
    ),
    "quantiles": (
        "The shares of subjects with the event whose times are wanted, such as ``[0.25, 0.5]``. The median is 0.5."
    ),
    "horizon": (
        "The time up to which the restricted mean or the time lost is counted, such as 5. By default it is the last "
        "time at which all profiles are followed."
    ),
    "rhos": (
        "The values of ρ to try, such as ``[0, 0.3, 0.6]``. By default they run from −0.9 to 0.9 in steps of 0.1, and"
        " include the model's own."
    ),
    "covariate": 'The name of the covariate whose values are compared, such as ``"arm"``.',
    "reference": 'The value that the others are compared with, such as ``"control"``. By default it is the first.',
    "values": (
        "The values to compare, such as ``[60, 70]``. By default all are, but a number with more than ten distinct "
        "values needs them to be given."
    ),
    "rho": (
        "The assumed dependence in (−1, 1), positive if events are recorded more often than the rest. A fit also takes "
        '"learn", which needs traced rows or a selection-only covariate to be trusted.'
    ),
    "unknown_share": (
        "Instead of ``rho``, the share of the unknown cases that are events, or of the first cause, such as 0.6."
    ),
    "odds_ratio": (
        "Instead of ``rho``, the odds that an event is recorded over the odds for the rest, among subjects who are "
        "alike. A value of 1 is missing at random, and 2 means that events are recorded more often."
    ),
    "rho_by": (
        'A covariate whose levels each have their own ρ, such as ``"arm"``. Then ``rho``, ``unknown_share`` or '
        '``odds_ratio`` may be a dict by level, such as ``{"treated": 0.5, "*": 0}``, in which ``"*"`` stands for the'
        ' other levels. With ``rho="learn"`` and traced rows, it lists the covariates along which ρ is learned to '
        'vary: levels, numbers or ``"time"``. There ``"*"`` means time and all of them.'
    ),
    "copula": (
        'The family that joins the status to its being recorded: ``"gaussian"``, ``"frank"``, ``"clayton"``, '
        '``"gumbel"``, ``"joe"``, or a ``Copula`` of your own.'
    ),
    "network": (
        'The form of the models of the status and of its being recorded. ``"compact"`` is penalised splines with a '
        'few hidden units, ``"linear"`` a plain probit, and ``"paper"`` the paper\'s deep network. Any torch module'
        " is taken too, as ``gbe.TorchNetwork(MyModule)``."
    ),
    "selection_only": "Columns of X that affect only whether a status is recorded. They stay out of the curves.",
    "auxiliary": (
        "Columns of X, such as a relapse, that help to tell an unknown status but stay out of the curves. They may "
        "have been learnt after entry, and may be blank where the status is certain."
    ),
    "covariates": (
        'The covariates of the Cox model, such as ``["arm", "age"]``. By default they are all that are not in '
        "``strata``."
    ),
    "strata": (
        'One covariate or several, such as ``"site"``. Each combination of their values has a baseline hazard of its '
        "own. Matched sets may be any in number, and the column that was given as ``cluster`` may be named too."
    ),
    "censoring_by": (
        'For ``model="fine_gray"``, the covariates by whose levels follow-up differs, such as ``"arm"``. Each '
        "combination gets censoring weights of its own, and a measurement counts by its quartiles."
    ),
    "per": 'The amount of a number that its ratio is for, as in ``{"age": 10}``; by default 1.',
    "smooth": (
        'Numeric covariates, such as ``["age"]``, that are adjusted for by a restricted cubic spline with five knots.'
        " They get no row in the table."
    ),
    "ties": (
        'The rule for tied event times, ``"breslow"`` or ``"efron"``. Breslow\'s shrinks a ratio where many events '
        "share a time, and a note then says so."
    ),
    "keep_observed": (
        "Whether a recorded status is kept as it is. If False, it too is replaced by the model's probability."
    ),
    "training": "The settings of the optimiser, such as ``gbe.Training(max_epochs=200)``.",
    "memory": "A folder in which fitted networks are kept, and reused for the same rows, settings and seed.",
    "at_risk": "Whether the numbers at risk are printed under the time axis.",
    "cox": "Further arguments of ``hazard_ratios``, such as ``strata``, ``per``, ``ties`` or ``model``.",
    "time_label": 'The label of the time axis, such as ``"Years since diagnosis"``.',
    "ax": "The matplotlib axes to draw on. By default they are pyplot's current ones.",
}
_SECTION = re.compile(r"^(\w[\w ]*)\n-+\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\S.*)\n((?: {4}.*\n?)+)", re.MULTILINE)


def _split(text: str) -> tuple[str, dict[str, str]]:
    summary, *parts = _SECTION.split(inspect.cleandoc(text) + "\n")
    return summary, dict(zip(parts[::2], parts[1::2], strict=True))


def documented(target: Documented) -> Documented:
    """Complete the Parameters of a docstring, in the signature's order: from its own, a parent's, or shared ones."""
    if target.__doc__ is None:  # under python -OO
        return target
    summary, sections = _split(target.__doc__)
    own: dict[str, str] = {}
    for source in reversed(getattr(target, "__mro__", [target])):
        if str(source.__module__).startswith("gbe"):
            own |= dict(_ENTRY.findall(_split(source.__doc__ or "")[1].get("Parameters", "")))
    together, entries = {name: names for names in own for name in names.split(", ")}, {}
    for name in inspect.signature(target).parameters:
        if name in together:
            entries[together[name]] = own[together[name]].rstrip()
        elif name != "self":
            entries[name] = textwrap.indent(textwrap.fill(SHARED[name], 100), "    ")
    sections.pop("Parameters", None)
    if "ax" in entries:
        sections = {"Returns": "Axes\n    Those drawn on.", **sections}
    if entries:
        sections = {"Parameters": "".join(f"{name}\n{text}\n" for name, text in entries.items()), **sections}
    parts = (f"{title}\n{'-' * len(title)}\n{body.rstrip()}" for title, body in sections.items())
    target.__doc__ = "\n\n".join([summary.rstrip(), *parts]) + "\n"
    return target
