"""Three ways to solve the bed's balances along its length (Fraga 2009, eqs. 1-8):

    ∂C/∂t = D ∂²C/∂z² − v ∂C/∂z − r        ∂T/∂t = X [k/(ρ·Cp) ∂²T/∂z² − v ∂T/∂z + β·r]

The inlet values are fixed, and both gradients are zero at the outlet. Each function states the equations that
determine the outlet's styrene, and returns the outlet temperature and the mean rate of fouling.
"""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
from scipy.special import roots_sh_legendre

from rtod_models import Model, collocation
from rtod_models.model import Symbol


@dataclass(frozen=True)
class Bed:
    """C is styrene in mol/m³, and t is in °C."""

    C_in: Symbol
    t_in: Symbol
    C_out: Symbol
    length: Symbol
    velocity: Symbol
    heat_capacity: Symbol
    """Of the fluid, in kJ/(m³ K)."""
    beta: Symbol
    rate_constant: Callable[[Symbol, Symbol], Symbol]
    """The rate over C, from C and t."""
    fouling: Callable[[Symbol], Symbol]


def plug_flow(m: Model, bed: Bed, steps: int) -> tuple[Symbol, Symbol]:
    """Steady, and with no dispersion, as Péclet numbers above 500,000 allow.

    Runge-Kutta steps on ln C keep it smooth and positive, and add no unknowns.
    """

    def slopes(state: Symbol) -> Symbol:
        C = ca.exp(state[0])
        t = bed.t_in + bed.beta * (bed.C_in - C)
        return ca.vertcat(-bed.length / bed.velocity * bed.rate_constant(C, t), bed.fouling(t)) / steps

    state = ca.vertcat(ca.log(bed.C_in), 0)
    for _ in range(steps):
        k1 = slopes(state)
        k2 = slopes(state + k1 / 2)
        k3 = slopes(state + k2 / 2)
        state = state + (k1 + 2 * k2 + 2 * k3 + slopes(state + k3)) / 6
    m.equation("styrene balance", ca.log(bed.C_out), state[0])
    return bed.t_in + bed.beta * (bed.C_in - bed.C_out), state[1]


def dispersed(m: Model, bed: Bed, points: int) -> tuple[Symbol, Symbol]:
    """The thesis's form: orthogonal collocation at the roots of a Legendre polynomial (eqs. 31-44)."""
    D = m.parameter("dispersion", value=1e-9, lower=0, scale=1, unit="m2/h")  # Table 5
    k_t = m.parameter("conductivity", value=0.46, lower=0, unit="kJ/(h m K)")
    X, element, inner = _capacity_ratio(m), collocation(points, "legendre"), range(1, points + 1)
    C = [bed.C_in, *m.variables("styrene", inner, guess=40, unit="mol/m3").values(), bed.C_out]
    t = [bed.t_in, *m.variables("temperature", range(1, points + 2), guess=110, unit="°C").values()]
    dC, ddC = element.slopes(C, bed.length), element.curvatures(C, bed.length)
    dt, ddt = element.slopes(t, bed.length), element.curvatures(t, bed.length)
    for n in inner:
        r = bed.rate_constant(C[n], t[n]) * C[n]
        m.equation(f"node {n} styrene balance", m.der(C[n]), D * ddC[n] - bed.velocity * dC[n] - r, scale=500)
        heat = k_t / bed.heat_capacity * ddt[n] - bed.velocity * dt[n] + bed.beta * r
        m.equation(f"node {n} energy balance", m.der(t[n]), X * heat, scale=500)
    m.equation("outlet styrene gradient", dC[-1], 0, scale=10)
    m.equation("outlet temperature gradient", dt[-1], 0, scale=10)
    return t[-1], sum(weight * bed.fouling(t[n]) for n, weight in zip(inner, roots_sh_legendre(points)[1], strict=True))


def cells(m: Model, bed: Bed, count: int) -> tuple[Symbol, Symbol]:
    """Stirred cells in series, which never oscillate: the form for a dynamic plant. Its error is first order."""
    X, numbers, turnover = _capacity_ratio(m), range(1, count + 1), count * bed.velocity / bed.length
    C = m.variables("styrene", numbers, guess=40, lower=0, transform="log", unit="mol/m3")
    t = m.variables("temperature", numbers, guess=110, unit="°C")
    C[0], t[0] = bed.C_in, bed.t_in
    for n in numbers:
        r = bed.rate_constant(C[n], t[n]) * C[n]
        m.equation(f"cell {n} styrene balance", m.der(C[n]), turnover * (C[n - 1] - C[n]) - r, scale=turnover * C[n])
        heat = turnover * (t[n - 1] - t[n]) + bed.beta * r
        m.equation(f"cell {n} energy balance", m.der(t[n]), X * heat, scale=turnover)
    m.equation("outlet styrene", bed.C_out / C[count], 1)
    return t[count], sum(bed.fouling(t[n - 1]) + bed.fouling(t[n]) for n in numbers) / (2 * count)


def _capacity_ratio(m: Model) -> Symbol:
    """The fluid's heat capacity over the bed's. Assumed; it shapes only the dynamics."""
    return m.parameter("capacity_ratio", value=0.6, lower=0.01, upper=1)


BEDS = {"plug-flow": (plug_flow, 10, 200), "collocation": (dispersed, 5, 50), "cells": (cells, 50, 1000)}
"""Each method, with its usual and its largest size."""
