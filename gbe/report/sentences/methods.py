"""A paragraph for a paper's methods section, which says what this run did and nothing else."""

import re

from gbe.data.validation.gaps import MISSING
from gbe.report.formats import count, joined, moment, signed, whole_percent
from gbe.report.results import Results
from gbe.report.sentences import loss
from gbe.report.sentences.assumption import as_stated, rho_in_use, rho_of_groups
from gbe.support.version import __version__

_REFERENCES = {
    "aalen": "Aalen OO, Johansen S. An empirical transition matrix for non-homogeneous Markov chains based on "
    "censored observations. Scand J Stat 1978;5:141–150.",
    "beran": "Beran R. Nonparametric regression with randomly censored survival data. Technical report, University of "
    "California, Berkeley; 1981.",
    "corazziari": "Corazziari I, Quinn M, Capocaccia R. Standard cancer patient population for age standardising "
    "survival ratios. Eur J Cancer 2004;40:2307–2316.",
    "cox": "Cox DR. Regression models and life-tables. J R Stat Soc B 1972;34:187–220.",
    "efron": "Efron B. The efficiency of Cox's likelihood function for censored data. J Am Stat Assoc 1977;72:557–565.",
    "fine": "Fine JP, Gray RJ. A proportional hazards model for the subdistribution of a competing risk. J Am Stat "
    "Assoc 1999;94:496–509.",
    "gray": "Gray RJ. A class of K-sample tests for comparing the cumulative incidence of a competing risk. Ann Stat "
    "1988;16:1141–1154.",
    "jackson": "Jackson D, White IR, Seaman S, Evans H, Baisley K, Carpenter J. Relaxing the independent censoring "
    "assumption in the Cox proportional hazards model using multiple imputation. Stat Med 2014;33:4681–4694.",
    "kaplan": "Kaplan EL, Meier P. Nonparametric estimation from incomplete observations. J Am Stat Assoc "
    "1958;53:457–481.",
    "paper": "Escobar-Bach M, Goudet O. Survival estimation for missing not at random censoring indicators based on "
    "copula models.",
    "perme": "Pohar Perme M, Stare J, Estève J. On estimation in relative survival. Biometrics 2012;68:113–120.",
    "rubin": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987.",
}
_CITE = "\ufdd3"  # a noncharacter, so that no label of the user's can be taken for a citation


def methods(results: Results) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites by number."""
    sentences = [*_cohort(results), *_unknown_statuses(results), *_estimates(results), *_regressions(results)]
    sentences += [*_net_survival(results), *loss.methods(results, f"{_CITE}jackson")]
    text = " ".join(
        [*sentences, f"Analyses used gbe {__version__}, which follows Escobar-Bach and Goudet{_CITE}paper."]
    )
    citation = re.compile(f"{_CITE}({'|'.join(_REFERENCES)})")
    cited = list(dict.fromkeys(citation.findall(text)))
    return citation.sub(lambda found: f" [{cited.index(found[1]) + 1}]", text), [_REFERENCES[key] for key in cited]


def _cohort(results: Results) -> list[str]:
    about, left_out = results.about, results.summary.get("rows", {}).get("left_out", {})
    left_out = {why: n for why, n in left_out.items() if not why.startswith("the same subjects")}
    reasons = "; ".join(f"{reason}: {count(number)}" for reason, number in left_out.items())
    found = [
        f"We analysed {count(results.facts['n'])} subjects"
        + f", after leaving out other rows ({reasons})" * bool(reasons)
        + "."
    ]
    if about["by"]:
        found.append(f"Each level of {about['by']} was analysed apart.")
    if about["delayed"]:
        found.append("Subjects were at risk only after their entry (left truncation).")
    if about["alive_at"] is not None:
        others = [each for name in ("hazard_ratios", "group_tests") if (each := results.answer(name))]
        what = "Risks are" if any(each.about.alive_at is None for each in others) else "All estimates and tests are"
        found.append(f"{what} among those free of any event at {moment(about['alive_at'], about['time_label'])}.")
    found += _kept_gaps(results)
    if about["sampling_weight"] is not None:
        found.append(f"Subjects were weighted by {about['sampling_weight']}.")
    if about["imputations"] > 1:
        found.append(
            f"Results from {about['imputations']} completed data sets were pooled by Rubin's rules{_CITE}rubin."
        )
    if minimum := results.wording.min_count:
        found.append(
            f"Counts are rounded down to multiples of {minimum}, and each step of a curve holds that many events."
        )
    return found


def _kept_gaps(results: Results) -> list[str]:
    rows = results.rows(
        "baseline", split="group" if results.is_overview else "cohort", statistic="level", value=MISSING
    )
    if not len(rows):
        return []
    counts = {
        name: f" in {count(own.iloc[0])}" * (len(own) == 1) for name, own in rows.groupby("covariate", sort=False)["n"]
    }
    return [
        f"Some covariate values were missing ({', '.join(f'{name}{n}' for name, n in counts.items())}). Those subjects "
        "were kept: a missing level counted as a level of its own, and a missing number was set to the median, with an "
        "indicator."
    ]


def _unknown_statuses(results: Results) -> list[str]:
    facts, about = results.facts, results.about
    what, estimator = "cause" if results.has_causes else "status", facts["estimator"]
    if not facts["n_unknown"] or estimator in ("beran", "oracle"):
        return []
    found = [f"The {what} was unknown for {count(facts['n_unknown'])} of them."]
    if estimator == "complete_case":
        return [*found, "These were excluded."]
    if estimator == "ipw":
        return [*found, f"The others were weighted by the inverse of their chance of a recorded {what}."]
    if own := about.get("own_indicator"):  # a run of an earlier version lacks this key, and the next two
        return [*found, f"Event probabilities came from the model {own}."]
    basis = joined(["time", *results.covariates, *about["auxiliary"], *about["selection_only"]])
    keeps = about.get("keeps_recorded", estimator in ("impute", "mnar_observed"))
    whose = f"Each unknown {what}" if keeps else f"Every {what}, recorded or not,"
    models = f"cross-fitted classifiers ({about['classifier']})" if about.get("classifier") else "models"
    found.append(f"{whose} was replaced by probabilities from {models} in {basis}.")
    if facts["rho"] is None:
        return [*found, "These assume missingness at random."]
    first = f"“{results.causes[0]}”" if results.has_causes else "the event"
    joins = f"{first} being the cause" if results.has_causes else first
    copula = f"A {about['copula'].capitalize()} copula joined {joins} to the {what} being recorded, with a dependence ρ"
    origin = {None: "assumed to be", True: "estimated as", False: "not identified by the data, and left at"}
    if stated := as_stated(results):
        found.append(f"{copula} of {rho_in_use(results)}, which follows from assuming that {stated}.")
    elif facts.get("rho_follows"):
        found.append(f"{copula} {origin[facts['rho_identified']]} {rho_in_use(results)}.")
    elif rho_of_groups(results) or facts.get("rho_by_level"):
        how = origin[facts["rho_identified"]]
        found.append(f"{copula} that differed by {about['rho_by']}, and was {how} {rho_in_use(results)}.")
    else:
        at_random = " (missing at random)" * (not facts["rho"])
        found.append(f"{copula} {origin[facts['rho_identified']]} {rho_in_use(results)}{at_random}.")
    if (scale := facts.get("rho_scale")) and "unknown_share" not in (about.get("assumption") or {}):
        found.append(f"That assigns {whole_percent(scale['unknown_share'])} of the unknown cases to {first}.")
    if facts.get("n_traced"):
        use = "kept their recovered status" if facts["rho_identified"] is None else "informed that estimate"
        found.append(f"A further {count(facts['n_traced'])} had been traced in a random sample, and {use}.")
    if facts.get("rho_follows"):
        found.append("A tuned penalty shrank ρ towards a constant, which a score test on the traced cases checked.")
    if about["unmatched"]:
        found.append(
            "Some unknown cases had no comparable recorded ones, so the results for them rest on extrapolation."
        )
    if about["rho_range"] is not None:
        varied = "the mean of ρ" if facts.get("rho_follows") or facts.get("rho_by_level") else "ρ"
        found.append("A sensitivity analysis varied {} from {} to {}.".format(varied, *map(signed, about["rho_range"])))
    return found


def _estimates(results: Results) -> list[str]:
    about, found = results.about, [f"Survival was estimated by the Kaplan–Meier method{_CITE}kaplan."]
    if results.has_causes:
        causes = joined([f"“{name}”" for name in results.causes])
        found = [f"The cumulative incidences of {causes} were estimated by the Aalen–Johansen method{_CITE}aalen."]
    if results.covariates:
        guide = ", guided by a penalised spline model of the hazard" * about["guided"]
        found.append(
            f"Curves given {joined(results.covariates)} came from a generalized Beran estimator{_CITE}beran{guide}."
        )
    if "standardized" in results.tables and len(results.covariates) > 1:
        found.append(f"Adjusted risks set {about['compared']} to each value for everyone, and average over the cohort.")
    imputes = bool(results.facts["n_unknown"]) and results.facts["estimator"] not in (
        "complete_case",
        "beran",
        "oracle",
    )
    clusters = "subjects" if about["cluster"] is None else f"clusters ({about['cluster']})"
    return [
        *found,
        f"Intervals ({100 * about['level']:g}%) came from the sandwich variance of influence functions over "
        f"{clusters}{', which includes the error of the imputation' * imputes}"
        f"{', plus a term for smoothing bias' * bool(results.covariates)}.",
    ]


_FURTHER = {
    "ratio_curves": "Ratios along a number came from restricted cubic splines, with a Wald test of linearity.",
    "proportional_hazards": "Proportional hazards were checked by robust score tests against the rank of time.",
    "period_ratios": "Ratios by period came from a separate model of each period of follow-up.",
    "group_pairs": "Tests of pairs of groups were adjusted by Holm's method.",
    "group_trend": "The test for trend gave the groups equally spaced scores.",
}


def _regressions(results: Results) -> list[str]:
    about, found = results.about, []
    if (tests := results.tables.get("group_tests")) is not None and tests["p_value"].notna().any():
        has_gray = bool(tests.loc[tests["test"] == "gray", "p_value"].notna().any())
        gray = f", and their cumulative incidences by Gray's test{_CITE}gray" * has_gray
        found.append(f"The groups' rates were compared by the log-rank test{gray}.")
    if "hazard_ratios" in results.tables:
        ties = f"Efron's rule for ties{_CITE}efron" if about["ties"] == "efron" else "Breslow's rule for ties"
        strata = f", stratified by {joined(about['strata'])}" * bool(about["strata"])
        smooth = f", with restricted cubic splines of {joined(about['smooth'])}" * bool(about["smooth"])
        kind = "Cause-specific hazard" if results.has_causes else "Hazard"
        found.append(f"{kind} ratios came from unpenalised Cox models{_CITE}cox with {ties}{strata}{smooth}.")
    if "fine_gray" in results.tables:
        weights = f", with censoring weights by {joined(about['censoring_by'])}" * bool(about["censoring_by"])
        found.append(f"Subdistribution hazard ratios came from Fine and Gray's model{_CITE}fine{weights}.")
    if about.get("matched"):
        found.append("The strata were matched sets, and the ratios' variances were summed over them.")
    if "subgroups" in results.tables:
        found.append("Subgroups were compared by Wald's test of interaction.")
    return found + [text for name, text in _FURTHER.items() if name in results.tables]


def _net_survival(results: Results) -> list[str]:
    if (table := results.table("net_survival")) is None:
        return []
    found = [
        f"Net survival came from Pohar Perme's estimator{_CITE}perme, with the population's death rates taken from a "
        "life table as each subject aged."
    ]
    if "standard" in table:
        name = table["standard"].iloc[0]
        icss = f"International Cancer Survival Standard {name.removeprefix('icss')}{_CITE}corazziari"
        found.append(f"It was standardised for age at entry, by {'weights of our own' if name == 'own' else icss}.")
    if "period" in table:
        found.append(f"It used only the follow-up in {table['period'].iloc[0]} (period analysis).")
    if "net_check" in results.tables:
        found.append("The life table was used to check the assumption about the unknown causes, and not to set it.")
    return found
