"""From PDs to decisions. Most functions take a `Fit` or plain PDs."""

from functools import partial

from pd_models import former_paths
from pd_models.risk.matrices import transition_matrix
from pd_models.risk.provisions.expected_loss import expected_credit_loss
from pd_models.risk.provisions.lifetime import lifetime_pd
from pd_models.risk.provisions.movement import provision_movement
from pd_models.risk.provisions.staging import stages
from pd_models.risk.rating.calibration import calibrate
from pd_models.risk.rating.grading import assign_grades, master_scale
from pd_models.risk.rating.monitoring import monitor
from pd_models.risk.regulatory.basel import capital, risk_weight
from pd_models.risk.regulatory.conservatism import long_run_average, margin_of_conservatism
from pd_models.risk.regulatory.loss import portfolio_loss
from pd_models.risk.regulatory.prudent import compare_bounds, most_prudent_pd
from pd_models.risk.stress import point_in_time, stressed_pd, term_structure, through_the_cycle

__all__ = [
    "assign_grades",
    "calibrate",
    "capital",
    "compare_bounds",
    "expected_credit_loss",
    "lifetime_pd",
    "long_run_average",
    "margin_of_conservatism",
    "master_scale",
    "monitor",
    "most_prudent_pd",
    "point_in_time",
    "portfolio_loss",
    "provision_movement",
    "risk_weight",
    "stages",
    "stressed_pd",
    "term_structure",
    "through_the_cycle",
    "transition_matrix",
]

__getattr__ = partial(former_paths.as_attribute, __name__)
