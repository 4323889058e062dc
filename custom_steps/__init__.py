"""Delayed rejection as a PyMC step method. It works on any model with continuous variables."""

from custom_steps.proposals import Independence, Proposal, RandomWalk
from custom_steps.step import DelayedRejection

__all__ = ["DelayedRejection", "Independence", "Proposal", "RandomWalk"]
