"""One furnace: its coil and firebox in the plant's units, its instruments, and its run length."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca

from rtod_models import Model
from rtod_models.ethylene.coil import Coil, Conditions, Gas
from rtod_models.ethylene.firebox import fuel_flow
from rtod_models.ethylene.integration import Integration
from rtod_models.ethylene.species import KELVIN, R, molar_mass
from rtod_models.model import Symbol

ANALYSED = ("H2", "CH4", "C2H4", "C2H6", "C3H6", "C3H8")
PASSES = 6
KGF_CM2, ATMOSPHERE = 98_066.5, 101_325.0
RUN_LENGTH, COKING_ENERGY, DECOKING = 43.0, 200e3, 2.0  # d; J/mol; d. All assumed.


@dataclass(frozen=True)
class Nominal:
    """A furnace on one kind of feed. `wall` is the wall temperature at which a run lasts `RUN_LENGTH`."""

    cot: float
    dilution: float
    inlet_temperature: float
    outlet_pressure: float
    cot_offset: float
    wall: float


NOMINAL = {
    "ethane": Nominal(cot=835, dilution=0.30, inlet_temperature=655, outlet_pressure=1.04, cot_offset=-5, wall=968),
    "propane": Nominal(cot=838, dilution=0.31, inlet_temperature=635, outlet_pressure=0.85, cot_offset=7, wall=932),
}


@dataclass(frozen=True)
class Furnace:
    """`running` is how many furnaces this one counts as. The rest are per furnace, in t/h and MW."""

    running: Symbol
    feed: Symbol
    steam: Symbol
    duty: Symbol
    outlet: Mapping[str, Symbol]


def add_furnace(
    m: Model, coil: Coil, nominal: Nominal, n_in: Mapping[str, Symbol], fuel: Symbol, factors: Mapping[str, Symbol]
) -> Furnace:
    """`n_in` is the feed in mol/kg, and `fuel` the fuel's fraction of methane. The caller must fix `feed`."""
    cot = m.input("cot", guess=nominal.cot, lower=700, upper=920, unit="°C")
    D = m.input("dilution", guess=nominal.dilution, lower=0.05, upper=1.5, unit="kg/kg")
    t_in = m.input("inlet_temperature", guess=nominal.inlet_temperature, lower=530, upper=780, unit="°C")
    p_out = m.input("outlet_pressure", guess=nominal.outlet_pressure, lower=0.25, upper=3, unit="kgf/cm2 g")
    oxygen = m.input("flue_oxygen", guess=3.88, lower=0, upper=10, unit="mol%")

    online = m.switch("online")
    count = m.parameter("count", value=1, lower=0)
    k_U = m.parameter("heat_transfer", value=1.33, lower=0.3, upper=3)
    delta = m.parameter("cot_offset", value=nominal.cot_offset, lower=-40, upper=40, scale=10, unit="K")
    dT_g = m.parameter("flue_offset", value=165, lower=0, upper=400, unit="K")
    phi = m.parameter("friction", value=1.25, lower=0.5, upper=10)
    t_ref = m.parameter("reference_wall_temperature", value=nominal.wall, unit="°C")

    # The coil of a furnace that is off line is still solved, at its usual feed, and counts for nothing.
    m.parameter("usual_feed", value=24, lower=0.1, unit="t/h")
    feed = m.variable("feed", guess=24, unit="t/h")
    t_f = m.variable("firebox_temperature", guess=1000, lower=800, upper=1200, unit="°C")
    dp = m.variable("pressure_drop", guess=0.25, lower=0, upper=3, scale=1, unit="kgf/cm2")

    inlet = Gas(n_in, t_in + KELVIN, _pascal(p_out + dp))
    outlet, walls, duty = coil.declare(m, inlet, Conditions(feed / 3.6, D, t_f + KELVIN, k_U, phi, factors))
    m.equation("outlet temperature", outlet.T, cot + delta + KELVIN, scale=100)
    m.equation("outlet pressure", outlet.P, _pascal(p_out), scale=1e5)

    m.expression("pass_flow", 1000 * feed * (1 + D) / PASSES, unit="kg/h")
    fired = fuel_flow(coil.species, duty, fuel, oxygen / 100, t_f + dT_g + KELVIN)
    m.expression("fuel_flow", 3600 * fired, unit="kg/h")
    m.expression("duty", duty / 1e6, unit="MW")
    analysed = sum(outlet.n[name] for name in ANALYSED)
    for name in ANALYSED:
        m.expression(f"outlet_{name}", 100 * outlet.n[name] / analysed, unit="mol%")

    # The wall is hottest at the end of the last heated section. Coking is judged at the end of the first.
    m.expression("tube_temperature", walls[-1] - KELVIN, unit="°C")
    L = RUN_LENGTH * ca.exp(COKING_ENERGY / R * (1 / walls[0] - 1 / (t_ref + KELVIN)))
    m.expression("run_length", L, unit="d")
    m.expression("availability", L / (L + DECOKING))  # eq. VI.1
    flows = {name: feed * n * molar_mass(name) for name, n in outlet.n.items()}
    return Furnace(online * count, feed, D * feed, duty / 1e6, flows)


def start_furnace(
    integration: Integration, known: Mapping[str, float], n_in: Mapping[str, float], factors: Mapping[str, float]
) -> dict[str, float]:
    """Guesses from integrating the coil, given the furnace's own inputs and parameters, and its `feed`.

    Friction is left out, since with a guessed inlet pressure it could choke the flow.
    """
    t_f, dp, wanted = 970.0, 0.25, known["cot"] + known["cot_offset"] + KELVIN
    inlet = Gas(n_in, known["inlet_temperature"] + KELVIN, _pascal(known["outlet_pressure"] + dp))
    feed = min(max(known["feed"], known["usual_feed"] / 4), 2 * known["usual_feed"])
    for tries_left in reversed(range(4)):
        at = Conditions(feed / 3.6, known["dilution"], t_f + KELVIN, known["heat_transfer"], 0.0, factors)
        profile, outlet = integration.profile(inlet, at)
        if abs(wanted - outlet.T) < 25 or not tries_left:
            break
        t_f += wanted - outlet.T
    return {"feed": feed, "firebox_temperature": t_f, "pressure_drop": dp} | profile


def coil_feed(furnace: Model | Mapping[str, float], share: Symbol) -> Symbol:
    """What a furnace's coil is solved at, given its share of the header."""
    return furnace["online"] * share + (1 - furnace["online"]) * furnace["usual_feed"]


def _pascal(gauge: Symbol) -> Symbol:
    return ATMOSPHERE + KGF_CM2 * gauge
