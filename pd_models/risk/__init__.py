"""From PDs to decisions. Most functions take a `Fit` or plain PDs."""

from pd_models.risk.basel import risk_weight, capital
from pd_models.risk.loss import portfolio_loss
from pd_models.risk.conservatism import long_run_average, margin_of_conservatism
from pd_models.risk.prudent import most_prudent_pd, compare_bounds
from pd_models.risk.scenarios import point_in_time, through_the_cycle, stressed_pd, term_structure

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
