"""The running service: buffers, schedule, workers and the handover to the MPC."""

from rtod.runtime.runner import UnitRunner
from rtod.runtime.service import Service

__all__ = ["Service", "UnitRunner"]
