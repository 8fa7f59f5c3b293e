"""What a plant is: equations, and their steady and dynamic solution. Knows no tag, clock or database."""

from rtod_models.collocation import Collocation, collocation
from rtod_models.errors import ModelError, SimulationError
from rtod_models.integrate import Trajectory, integrate
from rtod_models.model import Model
from rtod_models.simulate import DynamicSimulation, SteadyState, simulate
from rtod_models.table import Table

__all__ = [
    "Collocation",
    "DynamicSimulation",
    "Model",
    "ModelError",
    "SimulationError",
    "SteadyState",
    "Table",
    "Trajectory",
    "collocation",
    "integrate",
    "simulate",
]
