"""Water and steam by IAPWS-IF97, as formulas: bar absolute, K, kJ/kg, kJ/(kg K) and m³/kg.

Regions 1 (water), 2 (steam) and 5 (above 800 °C) give the Gibbs energy, g / RT = γ(π, τ), and then

    h = RT τ ∂γ/∂τ        s = R (τ ∂γ/∂τ − γ)        v = (RT / p) π ∂γ/∂π

Region 3, around the critical point, gives the Helmholtz energy, f / RT = φ(δ, τ). Its density solves
p = ρRT δ ∂φ/∂δ. Only these basic equations are used, so every inverse is exact.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import casadi as ca

from rtod_models.model import Symbol
from rtod_models.properties import if97_tables as tables
from rtod_models.properties.algebra import between, frozen, larger, polynomial, smaller

MOLAR_MASS = 18.015268
CRITICAL_TEMPERATURE = 647.096
CRITICAL_PRESSURE = 220.64
LOWEST_PRESSURE = 0.00611213
HIGHEST_PRESSURE = 1000.0
KELVIN = 273.15
HIGHEST_TEMPERATURE = 2273.15

_R = 0.461526
_CRITICAL_DENSITY = 322.0
_TOP_OF_REGION_1 = 623.15
_TOP_OF_REGION_2 = 1073.15
_FOOT_OF_REGION_3 = 165.291643
_ONE_NODE = {"never_inline": True, "cse": True}


def saturation_temperature(pressure: Any) -> Any:
    """At or above the critical pressure, it is the critical temperature."""
    n = tables.SATURATION
    beta = (smaller(pressure, CRITICAL_PRESSURE) / 10) ** 0.25
    e = beta**2 + n[2] * beta + n[5]
    f = n[0] * beta**2 + n[3] * beta + n[6]
    g = n[1] * beta**2 + n[4] * beta + n[7]
    d = 2 * g / (-f - ca.sqrt(f**2 - 4 * e * g))
    return (n[9] + d - ca.sqrt((n[9] + d) ** 2 - 4 * (n[8] + n[9] * d))) / 2


def saturation_pressure(temperature: Any) -> Any:
    """At or above the critical temperature, it is the critical pressure."""
    n = tables.SATURATION
    temperature = smaller(temperature, CRITICAL_TEMPERATURE)
    theta = temperature + n[8] / (temperature - n[9])
    a = theta**2 + n[0] * theta + n[1]
    b = n[2] * theta**2 + n[3] * theta + n[4]
    c = n[5] * theta**2 + n[6] * theta + n[7]
    return 10 * (2 * c / (-b + ca.sqrt(b**2 - 4 * a * c))) ** 4


def water(pressure: Symbol, temperature: Symbol) -> Symbol:
    """The column (h, s, v), at or below the saturation temperature."""
    ordinary = _region_1()(pressure, smaller(temperature, _TOP_OF_REGION_1))
    is_near_critical = temperature > _TOP_OF_REGION_1
    return ca.if_else(is_near_critical, _near_critical(True)(is_near_critical, pressure, temperature), ordinary)


def steam(pressure: Symbol, temperature: Symbol) -> Symbol:
    """The column (h, s, v), at or above the saturation temperature."""
    boundary = _top_of_region_3(pressure)
    is_near_critical = ca.logic_and(pressure > _FOOT_OF_REGION_3, temperature < boundary)
    ordinary = _region_2()(pressure, ca.if_else(is_near_critical, boundary, temperature))
    ordinary = ca.if_else(temperature > _TOP_OF_REGION_2, _region_5()(pressure, temperature), ordinary)
    return ca.if_else(is_near_critical, _near_critical(False)(is_near_critical, pressure, temperature), ordinary)


def at_temperature(pressure: Symbol, temperature: Symbol) -> Symbol:
    """The column (h, s, v) of one phase. Exactly at saturation it is the steam's."""
    boiling = saturation_temperature(pressure)
    # Converting a saturation temperature to °C and back must not change the phase.
    is_water = temperature < boiling - 1e-10
    cold = water(pressure, ca.if_else(is_water, temperature, boiling))
    return ca.if_else(is_water, cold, steam(pressure, ca.if_else(is_water, boiling, temperature)))


def temperature_from(pressure: Symbol, value: Symbol, row: int) -> Symbol:
    """The temperature at which the enthalpy (`row` 0) or the entropy (1) has this value, wet steam included."""
    boiling = saturation_temperature(pressure)
    wet_from = water(pressure, boiling)[row]
    wet_to = steam(pressure, boiling)[row]
    is_water = value < wet_from
    is_wet = ca.logic_and(value >= wet_from, value <= wet_to)
    coldest = ca.if_else(is_water, KELVIN - 1, boiling)
    hottest = ca.if_else(is_water, boiling, HIGHEST_TEMPERATURE + 1)
    temperature = frozen(_search(row)(pressure, value, coldest, hottest))
    for _ in range(2):
        found, slope = _with_slope(row)(pressure, temperature)
        temperature -= (found - value) / slope
    return ca.if_else(is_wet, boiling, temperature)


@cache
def _with_slope(row: int) -> ca.Function:
    pressure = ca.SX.sym("pressure")
    temperature = ca.SX.sym("temperature")
    value = at_temperature(pressure, temperature)[row]
    return ca.Function("with_slope", [pressure, temperature], [value, ca.jacobian(value, temperature)], {"cse": True})


@cache
def _search(row: int) -> ca.Function:
    """Bisection, to within 1e-5 K. It stays one node of a model's formulas, however often it is used."""
    pressure, value, coldest, hottest = arguments = [ca.SX.sym(name) for name in ("p", "value", "cold", "hot")]
    forward = ca.Function("forward", [pressure, coldest], [at_temperature(pressure, coldest)[row]], _ONE_NODE)
    for _ in range(28):
        middle = (coldest + hottest) / 2
        is_too_cold = forward(pressure, middle) < value
        coldest = ca.if_else(is_too_cold, middle, coldest)
        hottest = ca.if_else(is_too_cold, hottest, middle)
    options = {**_ONE_NODE, "is_diff_in": [False] * 4, "is_diff_out": [False]}
    return ca.Function("search", arguments, [(coldest + hottest) / 2], options)


def _top_of_region_3(pressure: Symbol) -> Symbol:
    n = tables.BOUNDARY_2_3
    return n[3] + ca.sqrt((larger(pressure, _FOOT_OF_REGION_3) / 10 - n[4]) / n[2])


def _sum(terms: tables.Terms, first: Symbol, second: Symbol) -> Symbol:
    return sum(n * first**i * second**j for i, j, n in terms)


def _from_gibbs(
    gibbs: Callable[[Symbol, Symbol], Symbol], pressure_unit: float, temperature_unit: float
) -> ca.Function:
    pressure, temperature, pi, tau = (ca.SX.sym(name) for name in ("pressure", "temperature", "pi", "tau"))
    gamma = gibbs(pi, tau)
    slopes = ca.gradient(gamma, ca.vertcat(pi, tau))
    enthalpy = _R * temperature_unit * slopes[1]
    entropy = _R * (tau * slopes[1] - gamma)
    volume = _R * temperature * slopes[0] / (100 * pressure_unit)
    reduced = ca.vertcat(pressure / pressure_unit, temperature_unit / temperature)
    result = ca.substitute(ca.vertcat(enthalpy, entropy, volume), ca.vertcat(pi, tau), reduced)
    return ca.Function("region", [pressure, temperature], [result], {"cse": True})


@cache
def _region_1() -> ca.Function:
    return _from_gibbs(lambda pi, tau: _sum(tables.REGION_1, 7.1 - pi, tau - 1.222), 165.3, 1386)


@cache
def _region_2() -> ca.Function:
    def gibbs(pi: Symbol, tau: Symbol) -> Symbol:
        return ca.log(pi) + _sum(tables.REGION_2_IDEAL, pi, tau) + _sum(tables.REGION_2, pi, tau - 0.5)

    return _from_gibbs(gibbs, 10, 540)


@cache
def _region_5() -> ca.Function:
    def gibbs(pi: Symbol, tau: Symbol) -> Symbol:
        return ca.log(pi) + _sum(tables.REGION_5_IDEAL, pi, tau) + _sum(tables.REGION_5, pi, tau)

    return _from_gibbs(gibbs, 10, 1000)


@cache
def _near_critical(is_water: bool) -> ca.Function:
    """Region 3 if its first argument is true, and otherwise zeros. It is dear and seldom needed, so it stays one node
    of a model's formulas, which is evaluated only where it is.
    """
    arguments = [ca.SX.sym("pressure"), ca.SX.sym("temperature")]
    pressure = larger(arguments[0], _FOOT_OF_REGION_3)
    needed = ca.Function("needed", arguments, [_region_3()(pressure, arguments[1], float(is_water))])
    skipped = ca.Function("skipped", arguments, [ca.SX.zeros(3)])
    switch = ca.Function.if_else("switch", needed, skipped)
    given = [ca.MX.sym(name) for name in ("is_needed", "pressure", "temperature")]
    return ca.Function("near_critical", given, [switch(*given)], {"never_inline": True})


@cache
def _region_3() -> ca.Function:
    """Below the critical point `is_water` picks the root. Beyond it there is only one."""
    pressure, temperature, is_water, tau = (ca.SX.sym(name) for name in ("p", "T", "is_water", "tau"))
    # At one temperature, φ is a logarithm and a polynomial in δ.
    by_power = ca.vcat([sum(n * tau**j for i, j, n in tables.REGION_3 if i == k) for k in range(12)])
    both = ca.substitute(
        ca.horzcat(by_power, tau * ca.jacobian(by_power, tau)), tau, CRITICAL_TEMPERATURE / temperature
    )
    coefficients = ca.vertsplit(both[:, 0])
    compressibility = [tables.REGION_3_LOG, *(k * coefficients[k] for k in range(1, 12))]
    wanted = 100 * pressure / (_CRITICAL_DENSITY * _R * temperature)

    has_two_roots = ca.logic_and(temperature < CRITICAL_TEMPERATURE, pressure < CRITICAL_PRESSURE)
    is_dense = ca.if_else(has_two_roots, is_water, wanted > sum(compressibility))
    delta = frozen(_density_search()(ca.vcat(compressibility), wanted, is_dense))
    for _ in range(2):
        delta = _density_step(compressibility, wanted, delta)

    helmholtz = tables.REGION_3_LOG * ca.log(delta) + polynomial(coefficients, delta)
    by_tau = polynomial(ca.vertsplit(both[:, 1]), delta)
    enthalpy = _R * temperature * (by_tau + wanted / delta)
    result = ca.vertcat(enthalpy, _R * (by_tau - helmholtz), 1 / (_CRITICAL_DENSITY * delta))
    return ca.Function("region_3", [pressure, temperature, is_water], [result], {"cse": True})


def _density_step(compressibility: list[Symbol], wanted: Symbol, delta: Symbol) -> Symbol:
    slope = polynomial([(k + 1) * term for k, term in enumerate(compressibility)], delta)
    return delta - (delta * polynomial(compressibility, delta) - wanted) / larger(slope, 1e-6)


@cache
def _density_search() -> ca.Function:
    """Newton's method from the dense or the light end, from where it approaches the root on that side."""
    compressibility = ca.SX.sym("compressibility", 12)
    wanted = ca.SX.sym("wanted")
    is_dense = ca.SX.sym("is_dense")
    delta = ca.if_else(is_dense, 2.4, 0.3)
    for _ in range(20):
        delta = _density_step(ca.vertsplit(compressibility), wanted, delta)
        delta = ca.if_else(is_dense, between(delta, 1, 2.4), between(delta, 0.1, 1))
    options = {**_ONE_NODE, "is_diff_in": [False] * 3, "is_diff_out": [False]}
    return ca.Function("density", [compressibility, wanted, is_dense], [delta], options)
