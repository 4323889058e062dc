"""Provisions: schedules, staging and expected credit loss."""

# Pickles look for these two here.
from pd_models.risk.provisions.expected_loss import CreditLoss, expected_credit_loss

__all__ = ["CreditLoss", "expected_credit_loss"]
