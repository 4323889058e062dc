"""From PDs to decisions. Most functions take a `Fit` or plain PDs."""

from pd_models.risk.basel import capital, risk_weight
from pd_models.risk.conservatism import long_run_average, margin_of_conservatism
from pd_models.risk.grading import assign_grades, master_scale
from pd_models.risk.loss import portfolio_loss
from pd_models.risk.provisions import expected_credit_loss
from pd_models.risk.prudent import compare_bounds, most_prudent_pd
from pd_models.risk.scenarios import point_in_time, stressed_pd, term_structure, through_the_cycle
from pd_models.risk.staging import stages

__all__ = [
    "assign_grades",
    "capital",
    "compare_bounds",
    "expected_credit_loss",
    "long_run_average",
    "margin_of_conservatism",
    "master_scale",
    "most_prudent_pd",
    "point_in_time",
    "portfolio_loss",
    "risk_weight",
    "stages",
    "stressed_pd",
    "term_structure",
    "through_the_cycle",
]
