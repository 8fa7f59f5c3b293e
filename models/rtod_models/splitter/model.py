"""A propylene splitter with vapour recompression, reconstructed from Menezes (2016).

The thesis prints its equilibrium law, limits, prices and results, but no equipment equations. The
stripping efficiency is calibrated on its optima, and the power and cooling-water curves are fitted to
its Tables 7 and 8. Trays count from the top. x, y and z are propylene mole fractions; r, b, f, g, L and V
are in kmol/h; h and H in MJ/kmol.
"""

from collections.abc import Mapping

import casadi as ca
import numpy as np
from scipy.special import expit, logit

from rtod_models import Model
from rtod_models.model import Symbol
from rtod_models.splitter.properties import equilibrium_ratios, liquid_enthalpy, molar_mass, vapour_enthalpy

N = 197
FEED_TRAY = 157
TRAYS = range(1, N + 1)
TRAY_HOLDUP, SUMP_HOLDUP, DRUM_HOLDUP = 25, 1000, 1000  # kmol, assumed; they only shape the dynamics
FLOW, HEAT = 1e4, 1.4e5  # typical kmol/h and MJ/h on a tray


def build() -> Model:
    m = Model("splitter", time_unit="h")

    F = m.input("feed_flow", guess=42.5, lower=10, upper=70, unit="t/h")
    z = m.input("feed_propylene", guess=75, lower=40, upper=95, unit="mol%") / 100
    R = m.input("reflux_flow", guess=377, lower=150, upper=520, unit="t/h")
    B = m.input("bottom_flow", guess=13, lower=1, upper=35, unit="t/h")
    t_D = m.input("drum_temperature", guess=29.5, lower=15, upper=45, unit="°C")

    E_R = m.parameter("rectifying_efficiency", value=0.45)
    E_S = m.parameter("stripping_efficiency", value=0.90)  # calibrated
    dP = m.parameter("pressure_drop", value=1.33, unit="bar")
    Q_amb = m.parameter("ambient_heat", value=0, scale=1, unit="MW")
    phi = m.parameter("flash_fraction", value=0.015)
    P_top = m.parameter("top_pressure", value=9.84, unit="bar")
    t_F = m.parameter("feed_temperature", value=60, unit="°C")  # assumed, liquid

    x = m.variables("x", TRAYS, guess=0.75, lower=0, upper=1, transform="logit")
    y = m.variables("y", TRAYS, guess=0.75, lower=0, upper=1, transform="logit")
    y_eq = m.variables("y_equilibrium", TRAYS, guess=0.75, lower=0, upper=1, transform="logit")
    t = m.variables("temperature", TRAYS, guess=22, scale=10, unit="°C")
    L = m.variables("liquid", TRAYS, guess=FLOW, unit="kmol/h")
    V = m.variables("vapour", TRAYS, guess=FLOW, unit="kmol/h")
    top = m.variable("top_propane", guess=2500, lower=0, upper=1e6, transform="logit", unit="ppm")
    bottom = m.variable("bottom_propylene", guess=16, lower=0, upper=100, transform="logit", unit="mol%")
    y_B = m.variable("boilup_propylene", guess=0.18, lower=0, upper=1, transform="logit")
    t_B = m.variable("bottom_temperature", guess=30, scale=10, unit="°C")
    V_B = m.variable("boilup", guess=FLOW, unit="kmol/h")
    G_R = m.variable("reboiler_flow", guess=365, scale=400, unit="t/h")
    G_C = m.variable("cooler_flow", guess=46, scale=40, unit="t/h")

    x_D, x_B = 1 - top / 1e6, bottom / 100
    f, r, b = 1000 * F / molar_mass(z), 1000 * R / molar_mass(x_D), 1000 * B / molar_mass(x_B)

    # Stream 0 is the reflux, which flashes on tray 1, and stream N + 1 is the boil-up.
    L[0], x[0], t[0] = r, x_D, t_D
    V[N + 1], y[N + 1], t[N + 1] = V_B, y_B, t_B
    h = {n: liquid_enthalpy(x[n], t[n]) for n in x}
    H = {n: vapour_enthalpy(y[n], t[n]) for n in y}

    def equilibrium(place: str, x: Symbol, y: Symbol, t: Symbol, P: Symbol) -> None:  # eqs. 2-5
        propylene, propane = equilibrium_ratios(x, y, t, P)
        m.equation(f"{place} propylene equilibrium", x / y, propylene)
        m.equation(f"{place} propane equilibrium", (1 - x) / (1 - y), propane)

    for n in TRAYS:
        f_n = f if n == FEED_TRAY else 0
        E_n = E_R if n < FEED_TRAY else E_S
        equilibrium(f"tray {n}", x[n], y_eq[n], t[n], P_top + dP * (n - 1) / N)
        m.equation(
            f"tray {n} Murphree efficiency", y[n] - y[n + 1], E_n * (y_eq[n] - y[n + 1]), scale=y[n] * (1 - y[n])
        )
        m.equation(f"tray {n} total balance", L[n - 1] + V[n + 1] + f_n, L[n] + V[n], scale=FLOW)
        m.equation(
            f"tray {n} propylene balance",
            TRAY_HOLDUP * m.der(x[n]),
            L[n - 1] * (x[n - 1] - x[n]) + V[n + 1] * (y[n + 1] - x[n]) + f_n * (z - x[n]) - V[n] * (y[n] - x[n]),
            scale=FLOW * x[n] * (1 - x[n]),
        )
        m.equation(
            f"tray {n} energy balance",
            V[n] * (H[n] - h[n]),
            L[n - 1] * (h[n - 1] - h[n])
            + V[n + 1] * (H[n + 1] - h[n])
            + f_n * (liquid_enthalpy(z, t_F) - h[n])
            + 3600 * Q_amb / N,
            scale=HEAT,
        )

    equilibrium("sump", x_B, y_B, t_B, P_top + dP)
    m.equation("sump total balance", L[N], V_B + b, scale=FLOW)
    m.equation(
        "sump propylene balance",
        SUMP_HOLDUP * m.der(bottom) / 100,
        L[N] * (x[N] - x_B) - V_B * (y_B - x_B),
        scale=FLOW * x_B * (1 - x_B),
    )
    m.equation(
        "drum propylene balance", -DRUM_HOLDUP * m.der(top) / 1e6, V[1] * (y[1] - x_D), scale=FLOW * x_D * (1 - x_D)
    )

    # The heat pump: overhead and flash vapour are compressed, and condense in the reboiler or the cooler.
    # The plant regulates the reboiler's area, so there is no heat-transfer equation.
    m.expression("top_flow", (V[1] - r) * molar_mass(x_D) / 1000, unit="t/h")
    g = V[1] / (1 - phi)
    G = m.expression("compressor_flow", g * molar_mass(x_D) / 1000, unit="t/h")
    W = m.expression("compressor_power", 2.13 + 0.00310 * G, unit="MW")  # fitted to Table 7
    H_flash = vapour_enthalpy(x_D, t_D)
    h_discharge = (1 - phi) * H[1] + phi * H_flash + 3600 * W / g
    h_condensate = (1 - phi) * h[0] + phi * H_flash
    q = (h_discharge - h_condensate) / (3.6 * molar_mass(x_D))  # MW per t/h condensed
    Q_R = (V_B * H[N + 1] + b * liquid_enthalpy(x_B, t_B) - L[N] * h[N]) / 3600
    m.expression("reboiler_duty", Q_R, unit="MW")
    m.expression("cooler_duty", G_C * q, unit="MW")
    m.expression("cooling_water", 750 * ca.exp(0.0095 * (G - 390)), unit="t/h")  # fitted to Table 8
    m.equation("reboiler energy balance", G_R * q, Q_R, scale=40)
    m.equation("compressor discharge balance", G_R + G_C, G, scale=400)

    m.cold_start(_shortcut_profile)
    return m


def _shortcut_profile(known: Mapping[str, float]) -> dict[str, float]:
    """Constant molar overflow, with the logit of x straight above and below the feed."""
    z, R, B = known["feed_propylene"] / 100, known["reflux_flow"], known["bottom_flow"]
    f, r = 1000 * known["feed_flow"] / molar_mass(z), 1000 * R / 42.08
    if "top_propane" in known and "bottom_propylene" in known:
        # One meter sigma on B moves the purities several-fold, so trust the analyses instead.
        x_D, x_B = 1 - known["top_propane"] / 1e6, known["bottom_propylene"] / 100
        if x_B < z < x_D:
            B = f * (x_D - z) / (x_D - x_B) * molar_mass(x_B) / 1000
    b = 1000 * B / 43.8
    d = f - b
    x_B = min(max((f * z - 0.997 * d) / b, 0.01), 0.6)
    x_D = min(max((f * z - b * x_B) / d, 0.8), 0.997)

    n = np.arange(1, N + 2)
    s = np.interp(n, [1, FEED_TRAY, N + 1], logit([x_D, (z + x_B) / 2, x_B]))
    P = known["top_pressure"] + known["pressure_drop"] * (n - 1) / N
    t = 26.6 - 7.7 * expit(s) + 4 * (P - 9.84)
    profiles = {
        "x": expit(s),
        "y": expit(s + 0.07),
        "y_equilibrium": expit(s + 0.14),
        "temperature": t,
        "liquid": 0.92 * r + f * (n >= FEED_TRAY),
        "vapour": np.where(n == 1, r, 0.92 * r) + d,
    }
    return {f"{name}[{i}]": float(profile[i - 1]) for name, profile in profiles.items() for i in TRAYS} | {
        "bottom_flow": B,
        "top_propane": 1e6 * (1 - x_D),
        "bottom_propylene": 100 * x_B,
        "boilup_propylene": float(expit(s[-1] + 0.14)),
        "bottom_temperature": float(t[-1]),
        "boilup": 0.92 * r + d,
        "reboiler_flow": 0.96 * R,
        "cooler_flow": 0.12 * R,
    }
