"""A paragraph for a paper's methods section, which says what this run did and nothing else."""

from typing import Any

from gbe.report.formats import joined, moment, number
from gbe.report.tables import ReportTables
from gbe.support.version import __version__


def methods_paragraph(part: ReportTables, summary: dict[str, Any], about: dict[str, Any]) -> str:
    sentences = [
        *_cohort(summary, about),
        *_unknown_statuses(part, summary, about),
        *_estimates(part, summary, about),
        f"Analyses used gbe {__version__}, which follows Escobar-Bach and Goudet.",
    ]
    return " ".join(sentences)


def _cohort(summary: dict[str, Any], about: dict[str, Any]) -> list[str]:
    left_out = summary.get("rows", {}).get("left_out", {})
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in left_out.items())
    excluded = f", after leaving out {sum(left_out.values()):,} ({reasons})" * bool(left_out)
    found = [f"We analysed {summary['n']:,} records{excluded}."]
    if about["by"]:
        found.append(f"Each level of {about['by']} was analysed apart.")
    if about["delayed"]:
        found.append("Subjects were at risk only after their entry (left truncation).")
    if about["alive_at"] is not None:
        found.append(f"Risks are among those free of any event at {moment(about['alive_at'], about['time_label'])}.")
    if about["sampling_weight"] is not None:
        found.append(f"Subjects were weighted by {about['sampling_weight']}.")
    return found


def _unknown_statuses(part: ReportTables, summary: dict[str, Any], about: dict[str, Any]) -> list[str]:
    what, estimator = "cause" if "causes" in summary else "status", summary["estimator"]
    if not summary["n_unknown"] or estimator in ("beran", "oracle"):
        return []
    found = [f"The {what} was unknown for {summary['n_unknown']:,} of them."]
    if estimator == "complete_case":
        return [*found, "These were excluded."]
    if estimator == "ipw":
        return [*found, f"The others were weighted by the inverse of their chance of a recorded {what}."]
    basis = joined(["time", *part.facts["covariates"], *about["selection_only"]])
    whose = f"Each unknown {what}" if estimator in ("impute", "mnar_observed") else f"Every {what}, recorded or not,"
    found.append(f"{whose} was replaced by probabilities from models in {basis}.")
    if summary["rho"] is None:
        return [*found, "These assume missingness at random."]
    joins = f"“{next(iter(summary['causes']))}” being the cause" if "causes" in summary else "the event"
    copula = f"A {about['copula'].capitalize()} copula joined {joins} to the {what} being recorded, with a dependence ρ"
    origin = {None: "assumed to be", True: "estimated as", False: "not identified by the data, and left at"}
    if by_level := summary.get("rho_by_level"):
        values = joined([f"{number(rho)} for {level}" for level, rho in by_level.items()])
        found.append(f"{copula} that differed by {about['rho_by']}, and was assumed to be {values}.")
    else:
        at_random = " (missing at random)" * (not summary["rho"])
        found.append(f"{copula} {origin[summary['rho_identified']]} {number(summary['rho'])}{at_random}.")
    if scale := summary.get("rho_scale"):
        found.append(f"That assigns {scale['unknown_share']:.0%} of the unknown cases to {_first(summary)}.")
    if summary.get("n_traced"):
        use = "kept their recovered status" if summary["rho_identified"] is None else "informed that estimate"
        found.append(f"A further {summary['n_traced']:,} had been traced in a random sample, and {use}.")
    if part.unmatched is not None:
        found.append("Some unknown cases had no comparable recorded ones, so we also give worst-case bounds.")
    if part.sensitivity is not None:
        rhos = part.sensitivity["rho"]
        found.append(f"A sensitivity analysis varied ρ from {number(rhos.min())} to {number(rhos.max())}.")
    return found


def _first(summary: dict[str, Any]) -> str:
    return next((f"“{name}”" for name in summary.get("causes", ())), "the event")


def _estimates(part: ReportTables, summary: dict[str, Any], about: dict[str, Any]) -> list[str]:
    tables, covariates, found = part.cohort, part.facts["covariates"], []
    if "causes" in summary:
        causes = joined([f"“{name}”" for name in summary["causes"]])
        found.append(f"The cumulative incidences of {causes} were estimated by the Aalen–Johansen method.")
    if covariates:
        guide = ", guided by a penalised spline model of the hazard" * part.facts["guided"]
        found.append(f"Curves given {joined(covariates)} came from a generalized Beran estimator{guide}.")
    elif "causes" not in summary:
        found.append("Survival was estimated by the product-limit method.")
    if tables is not None and tables.standardized is not None:
        found.append(f"Adjusted risks set {tables.compared} to each value for everyone, and average over the cohort.")
    clusters = "subjects" if about["cluster"] is None else f"clusters ({about['cluster']})"
    if part.summaries is not None:
        found.append(
            f"Intervals ({100 * about['level']:g}%) came from the sandwich variance of influence functions over "
            f"{clusters}, which includes the error of any imputation, plus a term for any smoothing bias."
        )
    if tables is not None and tables.hazard_ratios is not None:
        kind = "Cause-specific hazard" if "causes" in summary else "Hazard"
        found.append(
            f"{kind} ratios came from unpenalised Cox models with Breslow's rule for ties, and robust standard errors "
            f"over {clusters}."
        )
    return found
