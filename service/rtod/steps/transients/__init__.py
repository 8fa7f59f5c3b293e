"""Estimation during transients: a dynamic fit over a moving horizon stands in for the wait for a steady state."""

from rtod.steps.transients.blocks import Grid
from rtod.steps.transients.estimator import Horizon, HorizonEstimator

__all__ = ["Grid", "Horizon", "HorizonEstimator"]
