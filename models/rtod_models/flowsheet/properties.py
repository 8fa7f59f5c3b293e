"""An ideal mixture of one or two components with constant properties (Coelho 2014, Eq. 6.55 to 6.62).

x is the mole fraction of the first component. Every method takes numbers or CasADi symbols.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import casadi as ca

from rtod_models.errors import ModelError

KELVIN = 273.15
GAS_CONSTANT = 8.314
Phase = Literal["liquid", "vapour"]


@dataclass(frozen=True)
class Component:
    """In J, mol, m, s and K, but `molar_mass` in g/mol. Give only what the equipment uses: it asks for any more.

    `vapour_pressure` is (a, b) of ln(P/Pa) = a + b/T. `heat_of_vaporisation` is at 0 °C.
    """

    name: str
    cp: float
    density: float | None = None
    viscosity: float | None = None
    conductivity: float | None = None
    molar_mass: float | None = None
    vapour_pressure: tuple[float, float] | None = None
    heat_of_vaporisation: float | None = None
    cp_vapour: float | None = None
    viscosity_vapour: float | None = None
    conductivity_vapour: float | None = None

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            if isinstance(value, int | float) and not 0 < value < math.inf:
                raise ModelError(f'The {key} of the component "{self.name}" is {value:g}. Give a value above zero.')

    def needed(self, key: str) -> Any:
        if (value := getattr(self, key)) is None:
            raise ModelError(f'The component "{self.name}" has no {key}, which this equipment needs. Give it one.')
        return value


@dataclass(frozen=True)
class Mixture:
    first: Component
    second: Component | None = None

    def cp(self, x: Any, phase: Phase = "liquid") -> Any:
        return self._mean(x, "cp" if phase == "liquid" else "cp_vapour")

    def enthalpy(self, x: Any, temperature: Any, phase: Phase = "liquid") -> Any:
        """J/mol, from the liquid at 0 °C."""
        return self.cp(x, phase) * temperature + (0 if phase == "liquid" else self._mean(x, "heat_of_vaporisation"))

    def molar_mass(self, x: Any) -> Any:
        """kg/mol."""
        return self._mean(x, "molar_mass") / 1000

    def density(self, x: Any, phase: Phase = "liquid", temperature: Any = 0.0, pressure: float = 101.325) -> Any:
        if phase == "vapour":
            return 1000 * pressure / (GAS_CONSTANT * (temperature + KELVIN))
        a, b = self._both("density")
        return 1 / (x / a + (1 - x) / b)

    def conductivity(self, x: Any, phase: Phase = "liquid") -> Any:
        return self._mean(x, "conductivity" if phase == "liquid" else "conductivity_vapour")

    def viscosity(self, x: Any, phase: Phase = "liquid") -> Any:
        if phase == "liquid":
            a, b = self._both("viscosity")
            return ca.exp(x * math.log(a) + (1 - x) * math.log(b))
        (a, b), (mass_a, mass_b) = self._both("viscosity_vapour"), self._both("molar_mass")
        root = math.sqrt(mass_b / mass_a)
        return x * a / (x + (1 - x) * root) + (1 - x) * b / (x / root + 1 - x)

    def k_values(self, temperature: Any, pressure: float) -> tuple[Any, Any]:
        first, second = (ca.exp(a + b / (temperature + KELVIN)) / (1000 * pressure) for a, b in self._volatile())
        return first, second

    def boiling_points(self, pressure: float) -> tuple[float, float]:
        first, second = (b / (math.log(1000 * pressure) - a) - KELVIN for a, b in self._volatile())
        return first, second

    def volatility(self, pressure: float) -> float:
        """Of the first component over the second, at the mean of their boiling points."""
        first, second = self.k_values(sum(self.boiling_points(pressure)) / 2, pressure)
        return float(first / second)

    def vapour_fraction(self, z: Any, temperature: Any, pressure: float) -> Any:
        """Eq. 6.45 to 6.49, which for two components are explicit."""
        a, b = (k - 1 for k in self.k_values(temperature, pressure))
        bubbles, dews = z * a + (1 - z) * b, z / (1 + a) + (1 - z) / (1 + b) - 1
        between = -bubbles / ca.if_else(a * b < 0, a * b, -1)
        return ca.if_else(bubbles <= 0, 0, ca.if_else(dews <= 0, 1, between))

    def _volatile(self) -> tuple[Any, Any]:
        if self.second is None:
            raise ModelError(f'"{self.first.name}" alone cannot be separated. Give its Mixture a second component.')
        return self._both("vapour_pressure")

    def _both(self, key: str) -> tuple[Any, Any]:
        return self.first.needed(key), (self.second or self.first).needed(key)

    def _mean(self, x: Any, key: str) -> Any:
        a, b = self._both(key)
        return a if a == b else x * a + (1 - x) * b


WATER = Mixture(Component("water", 75.93, density=54126, viscosity=5.326e-4, conductivity=0.6492, molar_mass=18.015))
"""Table 6.1."""


def steam_temperature(pressure: Any) -> Any:
    """°C at saturation, from 0 to 200 °C (Eq. 6.24)."""
    return 3885.70 / (16.3872 - ca.log(pressure)) - 230.170
