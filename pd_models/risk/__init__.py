"""From PDs to decisions. Most functions take a `Fit` or plain PDs."""

from pd_models.risk.basel import capital, risk_weight
from pd_models.risk.conservatism import long_run_average, margin_of_conservatism
from pd_models.risk.loss import portfolio_loss
from pd_models.risk.prudent import compare_bounds, most_prudent_pd
from pd_models.risk.scenarios import point_in_time, stressed_pd, term_structure, through_the_cycle

__all__ = [
    "capital",
    "compare_bounds",
    "long_run_average",
    "margin_of_conservatism",
    "most_prudent_pd",
    "point_in_time",
    "portfolio_loss",
    "risk_weight",
    "stressed_pd",
    "term_structure",
    "through_the_cycle",
]
