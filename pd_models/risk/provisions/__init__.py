"""Provisions: schedules, staging and expected credit loss."""

# Pickles look for these two here.
from pd_models.risk.provisions.credit_loss import CreditLoss
from pd_models.risk.provisions.expected_loss import expected_credit_loss

__all__ = ["CreditLoss", "expected_credit_loss"]
