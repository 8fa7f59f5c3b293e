"""Five heat-exchanger networks, A to E, around one reactor and column (Coelho 2014, chapter 7 and Appendix B).

Pure A is heated (C1) and half converted. The effluent (H1) is cooled and distilled; the distillate (H2) is cooled,
and the bottoms (C2) heated. x is the mole fraction of A.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rtod_models import ModelError, Table
from rtod_models.flowsheet import (
    Anchored,
    Column,
    Component,
    DoublePipe,
    Exchanger,
    Feed,
    Flowsheet,
    Mixture,
    Pipe,
    Product,
    Reactor,
    Separator,
    ShellAndTube,
    SteamHeater,
    WaterCooler,
)
from rtod_models.table import Row

# Tables 7.1 and 7.2.
A = Component(
    "A",
    cp=220.7,
    density=6955,
    viscosity=2.394e-4,
    conductivity=0.1019,
    molar_mass=80,
    vapour_pressure=(22.4925, -3643.08),
    heat_of_vaporisation=18_000,
    cp_vapour=161.9,
    viscosity_vapour=7.544e-6,
    conductivity_vapour=0.0185,
)
B = Component(
    "B",
    cp=191.2,
    density=7659,
    viscosity=1.764e-4,
    conductivity=0.0968,
    molar_mass=80,
    vapour_pressure=(21.7415, -3182.28),
    heat_of_vaporisation=10_000,
    cp_vapour=136.3,
    viscosity_vapour=8.053e-6,
    conductivity_vapour=0.0204,
)
MIXTURE = Mixture(A, B)
PRESSURE = 101.3

FLOWS = {"C1": 100.0, "H1": 100.0, "H2": 50.0, "C2": 50.0}
TARGETS = {"C1": 90.0, "H1": 45.0, "H2": 20.0, "C2": 90.0}
_SUPPLIES = {"C1": (1.0, 20.0), "H1": (0.5, 138.5), "H2": (0.05, 39.2), "C2": (0.95, 57.7)}
"""Each stream's x, and its °C before any exchanger."""
ENDS = {
    "C1": ("feed", "reactor"),
    "H1": ("reactor", "column"),
    "H2": ("column.top", "product"),
    "C2": ("column.bottom", "bottoms"),
}
# The exchangers on each of those streams, in order. The thesis shows them only in figures: these close its duties.
ROUTES = {
    "A": ("E1", "E2", "E3", "E4"),
    "B": ("E1", "E1 E2", "E3", "E4"),
    "C": ("E1", "E2 E3", "E4", "E2"),
    "D": ("E2 E1", "E2 E3 E4", "E5", "E3"),
    "E": ("E2", "E1 E2 E3", "E4", "E1"),
}


def exchangers(scheme: str) -> dict[str, Row]:
    if scheme not in ROUTES:
        raise ModelError(f'There is no scheme "{scheme}". Choose one of {", ".join(ROUTES)}.')
    path = Path(__file__).with_name("tables") / "exchangers.csv"
    text = path.read_text(encoding="utf-8")
    rows = Table(path.name, text).rows(*text.partition("\n")[0].strip().split(","))
    return {row["exchanger"]: row for row in rows if row["scheme"] == scheme}


def flowsheet(
    scheme: str,
    *,
    cells: int | None = None,
    calibration: Mapping[str, float] | None = None,
    stages: bool = True,
    holdup_factor: float = 1.0,
    pipe: float = 0.0,
) -> Flowsheet:
    """With every loop open. `cells` and `calibration` replace the table's; with no `stages`, the column's own controls
    hold its products. `pipe` is the length in metres of one after the reactor."""
    rows, sheet = exchangers(scheme), Flowsheet(f"scheme {scheme}")
    sheet.add(feed=Feed(MIXTURE, FLOWS["C1"], 20))
    sheet.add(**{name: exchanger(row, cells, (calibration or {}).get(name)) for name, row in rows.items()})
    reactor = Reactor(  # Eq. 7.1, 7.2
        volume=10, rate_constant=800, activation_energy=15_000, heat_of_reaction=-20_000, holdup_factor=holdup_factor
    )
    column = Column(
        stages=40,
        feed_stage=20,
        heat_of_vaporisation=13_905,  # It follows from the published duty, reflux and distillate.
        reflux_ratio=1.755,
        reboiler_duty=1915.4,
        pressure=PRESSURE,
        holdup=100 * holdup_factor,
    )
    separator = Separator(top_x=0.05, bottom_x=0.95, pressure=PRESSURE)
    sheet.add(reactor=reactor, column=column if stages else separator, product=Product(), bottoms=Product())
    if pipe:
        sheet.add(pipe=Pipe(pipe, cells=max(round(pipe / 10), 1)))
    for stream, names in zip(ENDS, ROUTES[scheme], strict=True):
        side = ".hot" if stream.startswith("H") else ".cold"
        ports = [name + side if isinstance(sheet.units[name], Exchanger) else name for name in names.split()]
        if pipe and stream == "H1":
            ports.insert(0, "pipe")
        source, target = ENDS[stream]
        sheet.connect(source, *ports, target, name=stream)
    sheet.guesses = _design_point(sheet, rows)
    return sheet


def exchanger(row: Row, cells: int | None = None, calibration: float | None = None) -> Any:
    """Anchored to its published U. Each between two streams has a bypass on its cold one, which D-E2 never opens."""
    length, tube, shell = (row.number(key) for key in ("length", "tube_diameter", "shell_diameter"))
    geometry: Any = DoublePipe(length, tube, shell)
    if passes := int(row["passes"]):
        geometry = ShellAndTube(length, shell, row.number("tubes"), row.number("baffle_spacing"), passes, tube)
    setting = row.number("setting") if row["setting"] else 0.0
    between = row["hot"] in FLOWS and row["cold"] in FLOWS
    flows = {**FLOWS, "water": setting, "steam": 1.0}
    if between:  # The setting is then the share that goes around.
        flows[row["cold"]] *= 1 - setting
    outside = row["cold"] if row["tube"] == row["hot"] else row["hot"]
    u = row.number("u") * (calibration or row.number("calibration"))
    surface: dict[str, Any] = {
        "geometry": geometry,
        "u": Anchored(u, row.number("tube_share"), flows[row["tube"]], flows[outside], row.number("area")),
        "cells": int(row["cells"]) if cells is None else cells,
    }
    if between:
        return Exchanger(**surface, tube="hot" if row["tube"] == row["hot"] else "cold", bypass="cold", opening=setting)
    if outside == "steam":
        return SteamHeater(**surface, steam_pressure=setting)
    return WaterCooler(**surface, water_flow=setting)


def _design_point(sheet: Flowsheet, rows: Mapping[str, Row]) -> dict[str, float]:
    """From the published duties. Scheme E has a second, far hotter steady state."""
    guesses: dict[str, float] = {}
    for stream, (x, temperature) in _SUPPLIES.items():
        for link in (link for link in sheet.routes[stream] if link.source != "feed"):
            duty = rows[link.source].number("duty") if link.source in rows else 0.0
            temperature += (1000 if stream.startswith("C") else -1000) * duty / (FLOWS[stream] * MIXTURE.cp(x))
            guesses |= {
                f"{link.name}.flow": FLOWS[stream],
                f"{link.name}.temperature": temperature,
                f"{link.name}.x": x,
            }
    return guesses
