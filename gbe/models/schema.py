"""The saved model's formats. docs/saved-models.md says what they hold.

A released format never changes. To add a field, or to change what one means (the order of the columns
that ``Basis`` and ``SplineInputs`` build, say), add a format with a migration from the one before.
"""

import numpy as np

from gbe.beran.bandwidth import Search
from gbe.beran.sample import Sample
from gbe.beran.smoother import Smoother
from gbe.data.covariates import Covariate
from gbe.data.rows import Rows
from gbe.indicators import IPW, MAR, MNAR, CompleteCase, Training
from gbe.indicators.base import AsGiven
from gbe.indicators.memory import NETWORK_PARTS
from gbe.inference.fit import TwoStageFit
from gbe.storage.schema import Format, Layout, Schema, Stored

MODEL_FILE = "model.gbe"
_ESTIMATOR = "indicator bandwidth bandwidth_grid product scale random_state guide n_init drop_missing"
_MAR = "network selection_only keep_observed training"
_SAMPLE = "time probability weight x levels"

_LAYOUTS_1 = {
    # Either model also has feature_names_in_, if its table had names.
    "GeneralizedBeran": Layout.of(
        _ESTIMATOR, "covariates_ rows_ members_ seconds_ n_features_in_ n_dropped_ event_probability_"
    ),
    "ByGroup": Layout.of("estimator by", "group_ models_ event_probability_"),
    "Member": Layout.of("indicator smoother used seed"),
    "Covariate": Layout.of("name levels low span selection_only"),
    "Rows": Layout.of("time status certain weight x levels selection_only time_scale"),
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

_NETWORKS_2 = "event_ selection_ profile_ family_ copula_ rho_"
_LAYOUTS_2 = {name: layout for name, layout in _LAYOUTS_1.items() if name != "Member"} | {
    "GeneralizedBeran": Layout.of(
        _ESTIMATOR, "covariates_ rows_ fits_ seconds_ n_features_in_ n_dropped_ event_probability_"
    ),
    "ByGroup": Layout.of("estimator by", "group_ group_position_ models_ event_probability_"),
    "TwoStageFit": Layout.of("indicator smoother used seed"),
    "MAR": Layout.of(_MAR, _NETWORKS_2, unsaved="memory"),
    "MNAR": Layout.of(f"rho copula {_MAR}", _NETWORKS_2, unsaved="memory"),
    "Sample": Layout.of(_SAMPLE),
    "Smoother": Layout.of("sample bandwidth product warps floor guide search"),
}


def _to_format_2(record: Stored) -> Stored:
    fields, fitted = record.fields, record.fitted
    match record.type:
        case "Member":
            record.type = "TwoStageFit"
        case "Smoother":
            fields["sample"] = Stored("Sample", {name: fields.pop(name) for name in _SAMPLE.split()})
        case "GeneralizedBeran" if fitted:
            fitted["fits_"] = fitted.pop("members_")
        case "MAR" | "MNAR" if fitted:
            fitted["family_"] = fitted["copula_"]
        case "ByGroup" if fitted:  # format 1 does not say where the group's column stood, so it comes last
            names = list(next(iter(fitted["models_"].values())).fitted["feature_names_in_"])
            fitted["group_position_"] = len(names)
            fitted["feature_names_in_"] = np.array([*names, fitted["group_"].fields["name"]], dtype=object)
    return record


FORMATS = (Format(_LAYOUTS_1), Format(_LAYOUTS_2, _to_format_2))
_INDICATORS = (AsGiven, CompleteCase, IPW, MAR, MNAR, Training)
_PARTS = (TwoStageFit, Covariate, Rows, Sample, Smoother, Search, *_INDICATORS, *NETWORK_PARTS)


def model_schema(*models: type) -> Schema:
    """The models name themselves here, since they import this module in order to be saved."""
    return Schema(FORMATS, {kind.__name__: kind for kind in (*models, *_PARTS)})
