"""What surrounds the furnaces: fresh feeds, two headers, and a perfect separation (Jesus 2011, Table VI.1).

A stream is t/h by species. The functions here take numbers or symbols alike.
"""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from rtod_models.ethylene.species import atoms, molar_mass
from rtod_models.model import Symbol

Stream: TypeAlias = Mapping[str, Symbol]

MAIN = {"ethane": "C2H6", "propane": "C3H8"}
IMPURITIES = {
    "ethane": {"CH4": 1.5, "C2H4": 0.0, "C3H8": 0.5},
    "propane": {"C2H6": 2.0, "C3H6": 0.0, "n-C4H10": 1.5},
}
"""What the analyser of each header reports, with the fresh feed's assumed mol %."""
RECYCLES = {"ethane": ("ethane", "C2H6"), "propane": ("propane", "C3H8"), "butane": ("propane", "n-C4H10")}
"""The header that each recycle returns to, and what it then is."""
PRODUCTS = ("hydrogen", "methane", "ethylene", "propylene", "gasoline", "carbon")
FED = ("CH4", "C2H4", "C2H6", "C3H6", "C3H8", "n-C4H10")

_OUTLETS = {
    "H2": "hydrogen",
    "CH4": "methane",
    "C2H4": "ethylene",
    "C2H6": "ethane",
    "C3H6": "propylene",
    "C3H8": "propane",
    "n-C4H10": "butane",
}


def fresh_feed(kind: str, flow: Symbol, percent: Mapping[str, Symbol]) -> Stream:
    """From its flow and the mol % of its impurities."""
    moles = {**percent, MAIN[kind]: 100 - sum(percent.values())}
    masses = {name: x * molar_mass(name) for name, x in moles.items()}
    return scaled(masses, flow / sum(masses.values()))


def mix_headers(
    fresh: Mapping[str, Stream], recycles: Mapping[str, Symbol], crossing: Mapping[str, Symbol]
) -> dict[str, Stream]:
    """`crossing` is what leaves each header for the other: after its recycle joins, and before the other's does."""
    pools = {
        kind: total([stream, *({name: recycles[r]} for r, (to, name) in RECYCLES.items() if to == kind)])
        for kind, stream in fresh.items()
    }
    shares = {kind: crossing[kind] / sum(pool.values()) for kind, pool in pools.items()}
    return {
        kind: total(
            scaled(pool, 1 - shares[kind] if source == kind else shares[source]) for source, pool in pools.items()
        )
        for kind in pools
    }


def separate(cracked: Stream) -> dict[str, Symbol]:
    """The products and recycles. Acetylenes and all C4 are hydrogenated, at the cost of hydrogen."""
    outlets: dict[str, Symbol] = dict.fromkeys([*PRODUCTS, *RECYCLES], 0.0)
    for name, flow in cracked.items():
        carbon, hydrogen = atoms(name)
        if carbon >= 5 or not hydrogen:
            outlets["gasoline" if hydrogen else "carbon"] += flow
            continue
        least = min(hydrogen, 2 * carbon + 2)
        becomes = next(one for one in _OUTLETS if atoms(one)[0] == carbon and atoms(one)[1] >= least)
        mass = flow * (molar_mass(becomes) / molar_mass(name))
        outlets[_OUTLETS[becomes]] += mass
        outlets["hydrogen"] -= mass - flow
    return outlets


def scaled(stream: Stream, factor: Symbol) -> Stream:
    return {name: factor * flow for name, flow in stream.items()}


def total(streams: Iterable[Stream]) -> Stream:
    summed: dict[str, Symbol] = {}
    for stream in streams:
        for name, flow in stream.items():
            summed[name] = summed.get(name, 0.0) + flow
    return summed


def moles_per_kg(stream: Stream) -> dict[str, Symbol]:
    flow = sum(stream.values())
    return {name: stream.get(name, 0.0) / flow / molar_mass(name) for name in FED}
