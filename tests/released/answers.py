"""What is asked of a saved model: once when a release is frozen, and again of every later version."""

import gbe


def questions(model, profiles, times):
    """Every answer as plain lists. A grouped model is asked through its groups too."""
    found = {
        "survival": model.predict_survival_function(profiles, times),
        "n_at_risk": model.n_at_risk(profiles, times),
        "interval": list(model.predict_interval(profiles, times)),
        "plugin": list(model.predict_interval(profiles, times, method="plugin")),
        "event_probability": model.event_probability_,
    }
    if isinstance(model, gbe.ByGroup):
        for level, part in model.models_.items():
            found[f"bandwidth {level}"] = part.bandwidth_
    else:
        found["bandwidth"] = model.bandwidth_
        found["summaries"] = model.summarize(profiles, times[:1], horizon=times[1])["estimate"]
        if isinstance(model.indicator_, gbe.MNAR):
            result = model.sensitivity(profiles, times, [-0.5, 0.0, 0.5])
            found["sensitivity"] = [*result.survival, result.lower, result.upper]
    return {name: _plain(values) for name, values in found.items()}


def comparisons(model, profiles, times):
    """The same for a model of causes."""
    adjusted, ratios = model.standardize("arm", times).query("statistic == 'risk'"), model.hazard_ratios()
    first = model.completed[0]  # of a pooled model; any other is its own
    found = {
        "incidence": [model.predict(profiles, times, cause=cause) for cause in first.causes_],
        "n_at_risk": model.n_at_risk(profiles, times),
        "interval": list(model.predict_interval(profiles, times)),
        "cause_probabilities": first.cause_probabilities_,
        "bandwidth": first.bandwidth_,
        "adjusted": adjusted["estimate"],
        "adjusted_interval": [adjusted["lower"], adjusted["upper"]],
        "hazard_ratios": ratios["hazard_ratio"],
    }
    return {name: _plain(values) for name, values in found.items()}


def _plain(values):
    return [_plain(part) for part in values] if isinstance(values, list) else values.tolist()
