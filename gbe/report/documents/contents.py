"""What the questions put into a page, and into a manuscript."""

from collections.abc import Iterator

from gbe.report.charts import paper_figures
from gbe.report.charts.paper_figures import PaperFigure
from gbe.report.questions import QUESTIONS
from gbe.report.results import Results
from gbe.report.tabular.paper_tables import PaperTable
from gbe.report.tabular.rho_table import MOST_COMPARED, KeyFigure


def key_figures(results: Results) -> list[KeyFigure]:
    """The risks, then each compared value's figures, then the tests."""
    values = results.values[1 : 1 + MOST_COMPARED]
    found = [each for value in (None, *values) for own in QUESTIONS for each in own.key_figures(results, value)]
    return sorted(found, key=lambda each: "lower" not in each.over)


def own_tables(results: Results, heading: str | None = None) -> Iterator[PaperTable]:
    return (each for own in QUESTIONS if heading in (None, own.heading) for each in own.paper_tables(results))


def own_figures(results: Results, cause: int, heading: str | None = None) -> Iterator[PaperFigure]:
    return (each for own in QUESTIONS if heading in (None, own.heading) for each in own.figures(results, cause))


def every_figure(results: Results) -> list[PaperFigure]:
    causes = range(len(results.causes))
    found = [*(each for k in causes for each in paper_figures.main_figures(results, k))]
    found += [*paper_figures.whole_cohort(results), *paper_figures.sensitivity_figures(results)]
    found += [each for k in causes for each in own_figures(results, k)]
    return list({each.name: each for each in found}.values())
