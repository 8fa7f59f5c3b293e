"""Propylene and propane. x and y are propylene mole fractions, t is in °C and P in bar absolute."""

from rtod_models.model import Symbol

KELVIN = 273.15


def molar_mass(x: Symbol) -> Symbol:
    """kg/kmol."""
    return 42.08 * x + 44.10 * (1 - x)


def liquid_enthalpy(x: Symbol, t: Symbol) -> Symbol:
    """MJ/kmol of saturated liquid: linear fits to the pure fluids, mixed ideally."""
    return (0.1123 * x + 0.1199 * (1 - x)) * (t - 25)


def vapour_enthalpy(y: Symbol, t: Symbol) -> Symbol:
    """MJ/kmol of saturated vapour, on the same basis."""
    return y * (14.09 + 0.031 * (t - 25)) + (1 - y) * (14.80 + 0.042 * (t - 25))


def equilibrium_ratios(x: Symbol, y: Symbol, t: Symbol, P: Symbol) -> tuple[Symbol, Symbol]:
    """x/y of propylene and of propane at equilibrium (Menezes 2016, eqs. 2-5).

    The Antoine constants are those of his Table 2: eqs. 4 and 5 print the two B values swapped.
    """
    p1 = 10 ** (3.97488 - 795.819 / (t + KELVIN - 24.884))
    p2 = 10 ** (4.53678 - 1149.36 / (t + KELVIN + 24.906))
    return (
        0.5296 - 0.1027 * x**2 + 0.1682 * y**2 + 0.4048 * P / p1,
        0.5979 - 0.1946 * (1 - x) ** 2 + 0.1475 * (1 - y) ** 2 + 0.4487 * P / p2,
    )
