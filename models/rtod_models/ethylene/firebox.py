"""The firebox: hydrogen and methane, burnt completely with moist air (Jesus 2011, eqs. III.16 and 17).

x is the fuel's mole fraction of methane, and y the wet flue gas's of oxygen. Fuel and air enter at 25 °C.
"""

from collections.abc import Mapping

import casadi as ca

from rtod_models.ethylene.species import CALORIE, T_STANDARD, Species, molar_mass
from rtod_models.model import Symbol

HUMIDITY = 0.0196 / 0.9804  # mol of water per mol of dry air
WALL_LOSS = 139_500.0  # W


def wobbe_index(x: Symbol) -> Symbol:
    """kcal/Nm³. It has a minimum near x = 0.14, so x must be kept above that."""
    return (8570 * x + 2570 * (1 - x)) / ca.sqrt((0.72 * x + 0.09 * (1 - x)) / 1.293)


def fuel_flow(species: Mapping[str, Species], duty: Symbol, x: Symbol, y: Symbol, T_flue: Symbol) -> Symbol:
    """The kg/s of fuel that give the coil `duty` watts and leave the flue gas at `T_flue` kelvin."""
    oxygen = 0.5 + 1.5 * x  # All per mol of fuel.
    air = (oxygen + y * (1 + 2 * x - oxygen)) / (0.21 - y * (1 + HUMIDITY))
    flue = {"CO2": x, "H2O": 1 + x + HUMIDITY * air, "O2": 0.21 * air - oxygen, "N2": 0.79 * air}
    lost = sum(n * (species[gas].enthalpy(T_flue) - species[gas].enthalpy(T_STANDARD)) for gas, n in flue.items())
    released = CALORIE * (191_759 * x + 57_798 * (1 - x))
    return (duty + WALL_LOSS) / (released - lost) * (x * molar_mass("CH4") + (1 - x) * molar_mass("H2"))
