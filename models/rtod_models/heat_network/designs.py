"""The thesis's comparison of its five schemes. Its tests are shown only in figures, so their sizes are assumed."""

from typing import Any

from rtod_models.flowsheet import PI, Design, Valve
from rtod_models.heat_network.schemes import ENDS, ROUTES, TARGETS, exchangers, flowsheet

# Section 7.4: how much each stream is disturbed, and how precisely it must be held.
WEIGHTS = {"C1": (0.5, 1.0), "H1": (1.0, 0.5), "H2": (0.5, 0.0), "C2": (0.5, 1.0)}
# Assumed, where Appendix B prints no usable gains: gain and integral time.
_ASSUMED = {("D", "E3"): (-0.1, 0.1 / 0.0015), ("E", "E4"): (-1.155, 1.155 / 0.014)}
_ASSUMED_INTEGRAL_TIME = 70.0


def design(scheme: str, **options: Any) -> Design:
    """The last exchanger on each stream holds its final temperature."""
    rows, controls, spans = exchangers(scheme), dict[str, Valve | PI](), {}
    for stream, names in zip(ENDS, ROUTES[scheme], strict=True):
        row = rows[name := names.split()[-1]]
        value = row.number("setting")
        key, lower, upper, span = "bypass", 0.0, 0.95, 1.0
        if row["hot"] == "steam":
            key, lower, upper, span = "steam_pressure", 1.0, 2 * value, 2 * value
        elif row["cold"] == "water":
            key, lower, upper, span = "water_flow", value / 100, 2 * value, 2 * value
        gain, time = _ASSUMED.get((scheme, name)) or (row.number("gain"), _ASSUMED_INTEGRAL_TIME)
        time = gain / row.number("integral_gain") if row["integral_gain"] else time
        spans[f"{name}.{key}"] = span
        controls[f"{name}_valve"] = Valve(f"{name}.{key}")
        controls[f"{stream}_control"] = PI(
            f"{stream}.temperature", f"{name}_valve.command", TARGETS[stream], gain, time, lower, upper
        )
    upset = {0.0: {"feed.x": 0.9}, 3600.0: {"feed.x": 1.0}}
    pulse = {0.0: {"feed.temperature": 30.0}, 1200.0: {"feed.temperature": 20.0}}
    return Design(flowsheet(scheme, **options), WEIGHTS, controls, spans, upset, 20_000, ("reactor", "column"), pulse)


def build() -> dict[str, Design]:
    return {scheme: design(scheme) for scheme in ROUTES}
