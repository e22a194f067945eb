"""What a run asks of its cohort. The run, its page, the export, small counts and tracking all read this list."""

from gbe.report.questions.adjusted import AdjustedRisks
from gbe.report.questions.base import Question
from gbe.report.questions.cox_shapes import Proportional, RatioCurves
from gbe.report.questions.groups import Groups
from gbe.report.questions.lost import Lost
from gbe.report.questions.net import Net
from gbe.report.questions.overall import Overall
from gbe.report.questions.rates import Rates
from gbe.report.questions.ratios import CauseSpecific, FineGray, Subgroups
from gbe.report.questions.rho import Bounds, MeaningOfRho
from gbe.report.questions.side_by_side import CoxModels, Periods
from gbe.report.questions.tests import Pairs, Tests, Trend
from gbe.report.questions.varying_rho import VaryingRho

QUESTIONS: tuple[Question, ...] = (
    Overall(),
    AdjustedRisks(),
    CauseSpecific(),
    FineGray(),
    Tests(),
    Subgroups(),
    CoxModels(),
    RatioCurves(),
    Proportional(),
    Periods(),
    Pairs(),
    Trend(),
    Rates(),
    Net(),
    Groups(),
    Lost(),
    MeaningOfRho(),
    VaryingRho(),
    Bounds(),
)
TABLES = {name: question for question in QUESTIONS for name in question.tables}
