"""Steady-state detection: a detector of movement, behind gates on quality, freezing and operating range."""

from rtod.steps.steady.autocorrelation import Autocorrelation
from rtod.steps.steady.cao_rhinehart import CaoRhinehart
from rtod.steps.steady.detector import Detector, Finding
from rtod.steps.steady.gates import SteadyTest, Watch
from rtod.steps.steady.tolerance import ToleranceTest
from rtod.steps.steady.wavelet import Wavelet

__all__ = ["Autocorrelation", "CaoRhinehart", "Detector", "Finding", "SteadyTest", "ToleranceTest", "Watch", "Wavelet"]
