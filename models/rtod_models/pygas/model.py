"""An adiabatic trickle bed that hydrogenates pyrolysis gasoline, after Fraga (2009).

Styrene, the slowest species, stands for all the unstable ones, and β carries the heat of them all. The activity
is calibrated: with the rate law as printed, the published estimates would convert all the styrene. The recycle
closure is derived, and the utilities and ageing are assumed. Units: h, m, mol/m³, K, kJ, kg.
"""

import math

import casadi as ca

from rtod_models import Model, ModelError
from rtod_models.errors import suggest
from rtod_models.model import Symbol
from rtod_models.pygas.beds import BEDS, Bed

R = 8.314e-3  # kJ/(mol K)
KELVIN = 273.15
STYRENE = 104.15e-3  # kg/mol


def build(method: str = "plug-flow", size: int | None = None, recycle: bool = True) -> Model:
    """`size` counts the method's steps, points or cells. Without `recycle`, the inlet's styrene is an input."""
    if not isinstance(method, str) or method not in BEDS:
        raise ModelError(f'Unknown method "{method}". {suggest(str(method), BEDS)}')
    solve, usual, most = BEDS[method]
    count = usual if size is None else size
    if type(count) is not int or not 1 <= count <= most:
        raise ModelError(f'The method "{method}" takes a size from 1 to {most}, not {size}. Change the size.')
    if not isinstance(recycle, bool):
        raise ModelError(f'The option "recycle" is {recycle!r}. Write true or false, without quotes.')
    m = Model("pygas", time_unit="h")

    t_in = m.input("inlet_temperature", guess=106.6, lower=0, upper=250, unit="°C")
    F_F = m.input("fresh_feed", guess=4972, lower=1, unit="kg/h")
    F_R = m.input("recycle_flow", guess=24858, lower=1, unit="kg/h")

    a = m.parameter("activity", value=0.1433, lower=0)  # calibrated on September's outlet; 1 in the thesis
    k_ref = m.parameter("k_ref", value=22.3694, lower=0, unit="1/h")  # Table 15, as are the next three
    E_a = m.parameter("activation_energy", value=52.9359, lower=0, unit="kJ/mol")
    K = m.parameter("adsorption", value=0.0254, lower=0, unit="m3/mol")
    beta = m.parameter("beta", value=0.6264, lower=0, unit="K m3/mol")
    C_H2 = m.parameter("hydrogen", value=162.2, lower=0, unit="mol/m3")  # Table 3, as are the next five
    L = m.parameter("bed_length", value=3.8, lower=0, unit="m")
    radius = m.parameter("bed_radius", value=0.45, lower=0, unit="m")
    porosity = m.parameter("porosity", value=0.72, lower=0, upper=1)
    rho = m.parameter("density", value=769.4, lower=0, unit="kg/m3")
    Cp = m.parameter("heat_capacity", value=1.87, lower=0, unit="kJ/(kg K)")
    t_F = m.parameter("feed_temperature", value=38, unit="°C")  # Table 4

    F = m.expression("total_flow", F_F + F_R, unit="kg/h")
    m.expression("recycle_ratio", F_R / F_F)
    v = porosity * F / (rho * math.pi * radius**2)  # eq. 30; the porosity multiplies, as printed
    m.expression("residence_time", 60 * L / v, unit="min")

    if method == "collocation":  # Near full conversion its polynomial dips a little below zero.
        w_out = m.variable("product_styrene", guess=0.3, unit="wt %")
    else:
        w_out = m.variable("product_styrene", guess=0.3, lower=0, transform="log", unit="wt %")
    per_percent = rho / STYRENE / 100
    if recycle:
        w_F = m.input("feed_styrene", guess=3.8, lower=0.001, upper=100, unit="wt %")
        C_in = m.expression("inlet_styrene", per_percent * (F_F * w_F + F_R * w_out) / F, unit="mol/m3")
    else:
        C_in = m.input("inlet_styrene", guess=65.26, lower=0.001, unit="mol/m3")
    C_out = m.expression("outlet_styrene", per_percent * w_out, unit="mol/m3")

    def rate_constant(C: Symbol, t: Symbol) -> Symbol:  # eqs. 9 and 10, as r/C
        return a * k_ref * ca.exp(-E_a / R * (1 / (t + KELVIN) - 1 / 378)) * C_H2 * K / (1 + K * C)

    def fouling(t: Symbol) -> Symbol:  # assumed: 80 kJ/mol, and 1 at 120 °C
        return ca.exp(-80 / R * (1 / (t + KELVIN) - 1 / (120 + KELVIN)))

    outlet, mean_fouling = solve(m, Bed(C_in, t_in, C_out, L, v, rho * Cp, beta, rate_constant, fouling), count)
    t_out = m.expression("outlet_temperature", outlet, unit="°C")
    m.expression("temperature_rise", t_out - t_in, unit="K")

    # The cooled recycle is the only source of preheat, and it also washes gum from the bed.
    m.expression("cooler_duty", Cp / 3600 * (t_F * F_F + t_out * F_R - F * t_in), unit="kW")
    m.expression("pump_power", 7 * (F / 29830) ** 2 * F_R / 24858, unit="kW")
    m.expression("ageing", (5 * F_F / F_R) ** 0.25 * mean_fouling)
    return m
