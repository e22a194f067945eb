"""The saved model's formats. docs/saved-models.md says what they hold.

A released format never changes. To add a field, or to change what one means (the order of the columns
that ``Basis`` and ``SplineInputs`` build, say), add a format with a migration from the one before.
"""

from dataclasses import replace

import numpy as np

from gbe.beran.bandwidth import Search
from gbe.beran.sample import Sample
from gbe.beran.smoother import Smoother
from gbe.data.validation.covariates import Covariate
from gbe.data.validation.rows import Rows
from gbe.indicators import IPW, MAR, MNAR, Classifier, CompleteCase, Impute, Training
from gbe.indicators.assumption import GroupValues
from gbe.indicators.base import AsGiven
from gbe.indicators.causes import ConstantShare, OtherCauses
from gbe.indicators.cross_fitting import CrossFitted
from gbe.indicators.memory import NETWORK_PARTS
from gbe.inference.after_loss import AfterLoss, LossRule
from gbe.inference.fit import TwoStageFit
from gbe.inference.lost import Loss
from gbe.splines.penalty import Kind
from gbe.storage.schema import Format, Layout, Schema, Stored

MODEL_FILE = "model.gbe"
_ESTIMATOR = "indicator bandwidth bandwidth_grid product scale random_state guide n_init drop_missing"
_MAR = "network selection_only keep_observed training"
_ROWS = "time status certain weight x levels selection_only time_scale"
_SAMPLE = "time probability weight x levels"

_LAYOUTS_1 = {
    # Either model also has feature_names_in_, if its table had names.
    "GeneralizedBeran": Layout.of(
        _ESTIMATOR, "covariates_ rows_ members_ seconds_ n_features_in_ n_dropped_ event_probability_"
    ),
    "ByGroup": Layout.of("estimator by", "group_ models_ event_probability_"),
    "Member": Layout.of("indicator smoother used seed"),
    "Covariate": Layout.of("name levels low span selection_only"),
    "Rows": Layout.of(_ROWS),
    "AsGiven": Layout(),
    "CompleteCase": Layout(),
    "IPW": Layout.of("bandwidth selection_only", "bandwidth_"),
    "MAR": Layout.of(_MAR, "event_ selection_ profile_ copula_ rho_", unsaved="memory"),
    "MNAR": Layout.of(f"rho copula {_MAR}", "event_ selection_ profile_ copula_ rho_", unsaved="memory"),
    "Training": Layout.of("optimizer max_epochs accelerator batch_size learning_rate joint"),
    "FittedNetwork": Layout.of("architecture inputs weights penalty losses"),
    "RhoProfile": Layout.of("rho log_likelihood interval doubt losses"),
    "PlainInputs": Layout.of("centre spread"),
    "SplineInputs": Layout.of("time basis atoms exits period_starts"),
    "Basis": Layout.of("expansions interactions score_weights score"),
    "Expansion": Layout.of("levels warp centre spread knots rotation curve_spread"),
    "Warp": Layout.of("source target"),
    "Penalty": Layout.of("group kind variance"),
    "Smoother": Layout.of(f"{_SAMPLE} bandwidth product warps floor guide search"),
    "Guide": Layout.of("basis edges time_shapes coefficients penalty"),
    "Search": Layout.of("bandwidth floor best grid criterion name"),
}

_NETWORKS_2 = "event_ selection_ profile_ family_ copula_ rho_ trained_rho_"
_ASSUMED_2 = "rho unknown_share odds_ratio rho_by copula"
_FITTED_2 = "covariates_ rows_ fits_ seconds_ n_features_in_ n_dropped_ event_probability_ row_position_"
_LAYOUTS_2 = {name: layout for name, layout in _LAYOUTS_1.items() if name != "Member"} | {
    "Covariate": Layout.of("name levels low span selection_only fill gaps_of"),
    "GeneralizedBeran": Layout.of(f"{_ESTIMATOR} keep_missing", _FITTED_2),
    "CompetingRisks": Layout.of(f"{_ESTIMATOR} keep_missing", f"{_FITTED_2} causes_ cause_probabilities_"),
    "OtherCauses": Layout.of("steps replaces_recorded"),
    "ConstantShare": Layout(),
    "ByGroup": Layout.of("estimator by", "group_ group_position_ row_group_ models_ event_probability_"),
    "TwoStageFit": Layout.of("indicator smoother used seed other_causes other_smoothers"),
    "MAR": Layout.of(_MAR, _NETWORKS_2, unsaved="memory"),
    "MNAR": Layout.of(f"{_ASSUMED_2} {_MAR}", f"{_NETWORKS_2} moved_to_", unsaved="memory"),
    "IPW": Layout.of("bandwidth selection_only", "bandwidth_ spans_"),
    "Impute": Layout.of(f"{_ASSUMED_2} network selection_only training", f"{_NETWORKS_2} moved_to_", unsaved="memory"),
    "GroupValues": Layout.of("covariate column labels codes values"),
    "Rows": Layout.of(f"{_ROWS} sampling_weight cluster cluster_count start cause cause_count traced"),
    "Penalty": Layout.of("group kind variance rivals most_allowance"),
    "SplineInputs": Layout.of("time basis atoms exits period_starts cohort_rows fixed_units"),
    "Basis": Layout.of("expansions interactions score_weights score lean"),
    "Interaction": Layout.of("covariates curves terms"),
    "Term": Layout.of("columns degree prior"),
    "Prior": Layout.of("kind rivals"),
    "Sample": Layout.of(f"{_SAMPLE} sampling_weight start", unsaved="known_sets"),
    "Smoother": Layout.of("sample bandwidth product warps floor guide search", unsaved="matrix"),
}


def _interaction(covariates: tuple[int, ...], expansions: tuple[Stored, ...]) -> Stored:
    """Format 1 names only the covariates, as all its interactions have the same terms."""

    def term(columns: range, degree: int, kind: Kind) -> Stored:
        prior = Stored("Prior", {"kind": int(kind), "rivals": 1.0})
        return Stored("Term", {"columns": tuple(columns), "degree": degree, "prior": prior})

    curves, width = {2: 4, 3: 3}[len(covariates)], 1
    for part in (expansions[j].fields for j in covariates):
        width *= (1 if part["levels"] <= 2 else part["levels"]) + min(curves, len(part["curve_spread"]))
    terms = (term(range(1), 0, Kind.SECOND), term(range(1, width), 0, Kind.SECOND), term(range(1), 1, Kind.THIRD))
    return Stored("Interaction", {"covariates": covariates, "curves": curves, "terms": terms})


def _to_format_2(record: Stored) -> Stored:
    fields, fitted = record.fields, record.fitted
    match record.type:
        case "Member":
            record.type, fields["other_smoothers"] = "TwoStageFit", ()
            fields["other_causes"] = Stored("OtherCauses", {"steps": (), "replaces_recorded": False})
        case "Smoother":
            sample = {name: fields.pop(name) for name in _SAMPLE.split()}
            fields["sample"] = Stored("Sample", sample | {"sampling_weight": None, "start": None})
        case "Penalty":
            fields |= {"rivals": np.ones(len(fields["kind"])), "most_allowance": 0.0}
        case "SplineInputs":
            fields |= {"cohort_rows": 1, "fixed_units": False}  # the first matters only while fitting
        case "Basis":
            fields["lean"] = ()
            fields["interactions"] = tuple(_interaction(each, fields["expansions"]) for each in fields["interactions"])
        case "IPW" if fitted:
            fitted["spans_"] = np.ones(1)  # for every axis
        case "Rows":
            fields |= dict.fromkeys(("sampling_weight", "cluster", "start", "cause", "traced"))
            fields |= {"cluster_count": 0, "cause_count": 1}
        case "Covariate":
            fields |= {"fill": None, "gaps_of": None}
        case "GeneralizedBeran":
            fields["keep_missing"] = False
            if fitted:
                fitted |= {"fits_": fitted.pop("members_"), "row_position_": None}
        case "MAR" | "MNAR":
            if record.type == "MNAR":
                fields |= dict.fromkeys(("unknown_share", "odds_ratio", "rho_by"))
                fitted |= {"moved_to_": None} if fitted else {}
            if fitted:
                fitted |= {"family_": fitted["copula_"], "trained_rho_": fitted["rho_"]}
        case "ByGroup" if fitted:  # format 1 does not say where the group's column stood, so it comes last
            names = list(next(iter(fitted["models_"].values())).fitted["feature_names_in_"])
            fitted |= {"group_position_": len(names), "row_group_": None}
            fitted["feature_names_in_"] = np.array([*names, fitted["group_"].fields["name"]], dtype=object)
    return record


_AUXILIARY = {"Covariate": False, "Rows": None, "IPW": (), "MAR": (), "MNAR": (), "Impute": ()}  # each one's default
_LAYOUTS_3 = _LAYOUTS_2 | {
    **{name: replace(_LAYOUTS_2[name], fields=(*_LAYOUTS_2[name].fields, "auxiliary")) for name in _AUXILIARY},
    "MultiplyImputed": Layout.of("estimator by", "models_ rows_of_ event_probability_"),
}


def _to_format_3(record: Stored) -> Stored:
    if record.type in _AUXILIARY:
        record.fields["auxiliary"] = _AUXILIARY[record.type]
    return record


_FOR_ADAM: dict[str, float | None] = {"validation_share": 0.0, "weight_decay": 0.0, "devices": 1}
_FOR_ADAM |= dict.fromkeys(("patience", "scheduler", "callbacks", "precision"))
_LAYOUTS_4 = _LAYOUTS_3 | {
    "Training": Layout.of(
        " ".join([*_LAYOUTS_3["Training"].fields, *_FOR_ADAM]), unsaved="checkpoint_dir", as_text="scheduler callbacks"
    ),
    "FittedNetwork": Layout.of("architecture inputs weights penalty losses seed curves features", unsaved="optimizer"),
    "Rows": Layout((*_LAYOUTS_3["Rows"].fields, "cluster_name", "planned_end"), unsaved=("is_sample",)),
    "TwoStageFit": Layout((*_LAYOUTS_3["TwoStageFit"].fields, "loss"), unsaved=("kept",)),
    "Loss": Layout.of("smoother planned_end rule", unsaved="groups"),
    "LossRule": Layout.of("stated column codes ratios jump_to"),
    "AfterLoss": Layout.of("ratio by causes jump_to"),
    "Guide": replace(_LAYOUTS_3["Guide"], fields=(*_LAYOUTS_3["Guide"].fields, "frees_compared")),
    "RhoProfile": Layout((*_LAYOUTS_3["RhoProfile"].fields, "varying", "scores"), unsaved=("penalty", "correction")),
    "VaryingRho": Layout.of("variables theta penalty covariance shift"),
    "RhoVariable": Layout.of("name column expansion labels shown"),
    "RhoScores": Layout.of("variables score covariance"),
    "ByRow": Layout.of("keys values"),
    "Classifier": Layout.of(
        f"estimator {_ASSUMED_2} selection_only folds auxiliary", f"{_NETWORKS_2} moved_to_", as_text="estimator"
    ),
    "CrossFitted": Layout.of("inputs table least", unsaved="models"),
}


def _to_format_4(record: Stored) -> Stored:
    if record.type == "Training":
        record.fields |= _FOR_ADAM
    elif record.type == "Rows":
        record.fields |= {"cluster_name": "cluster", "planned_end": None}
    elif record.type == "TwoStageFit":
        record.fields["loss"] = None
    elif record.type == "RhoProfile":
        record.fields |= {"varying": None, "scores": None}
    elif record.type == "Guide":
        record.fields["frees_compared"] = False
    elif record.type == "FittedNetwork":
        record.fields |= {"seed": 0, "curves": {}, "features": None}
    return record


FORMATS = (
    Format(_LAYOUTS_1),
    Format(_LAYOUTS_2, _to_format_2),
    Format(_LAYOUTS_3, _to_format_3),
    Format(_LAYOUTS_4, _to_format_4),
)
_INDICATORS = (AsGiven, CompleteCase, IPW, MAR, MNAR, Impute, Training, ConstantShare, OtherCauses, GroupValues)
_PARTS = (TwoStageFit, Covariate, Rows, Sample, Smoother, Search, Classifier, CrossFitted, *_INDICATORS, *NETWORK_PARTS)


def model_schema(*models: type) -> Schema:
    """The models name themselves here, since they import this module in order to be saved."""
    return Schema(FORMATS, {kind.__name__: kind for kind in (*models, *_PARTS, Loss, LossRule, AfterLoss)})
