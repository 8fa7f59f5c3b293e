"""A bank of cracking furnaces on ethane and propane, with its recycles, after Jesus (2011).

Flows are in t/h. Each furnace is a part of the model, declared by `furnace.py` around the coil of `coil.py`.
"""

from collections.abc import Mapping
from pathlib import Path

from rtod_models import Model, ModelError, Table
from rtod_models.errors import suggest
from rtod_models.ethylene import flowsheet
from rtod_models.ethylene.coil import Coil, key, read_sections
from rtod_models.ethylene.firebox import wobbe_index
from rtod_models.ethylene.flowsheet import FED, IMPURITIES, PRODUCTS, RECYCLES, Stream
from rtod_models.ethylene.furnace import ANALYSED, NOMINAL, Furnace, add_furnace, coil_feed
from rtod_models.ethylene.network import read_network
from rtod_models.ethylene.species import read_species
from rtod_models.ethylene.start import ColdStart
from rtod_models.model import Symbol

FURNACES = {f"furnace_{i}": "ethane" if i <= 3 else "propane" for i in range(1, 6)}  # Table VI.2
MAX_FURNACES = 20
FRESH = {"ethane": 45.0, "propane": 48.0}
RECOVERY_LAG = 80 / 60  # h, assumed: the recycles then settle in 8 h, as the plant's do


def build(
    furnaces: Mapping[str, str] = FURNACES,
    recycle: bool = True,
    reactions: Table | None = None,
    species: Table | None = None,
    coil: Table | None = None,
) -> Model:
    """`furnaces` gives each one's feed. Without `recycle`, each header is its fresh feed and nothing else."""
    _check(furnaces, recycle)
    tubes, m = read_coil(reactions, species, coil), Model("ethylene", time_unit="h")
    on_header = {kind: [n for n in furnaces if furnaces[n] == kind] for kind in FRESH if kind in furnaces.values()}
    factors = {name: m.parameter(name, value=0, lower=0, scale=1) for name in tubes.network.factors}

    wobbe = m.input("wobbe_index", guess=9684, lower=9000, upper=11400, unit="kcal/Nm3")
    fuel = m.variable("fuel_methane", guess=0.4, lower=0.2, upper=1, unit="mol/mol")
    m.equation("Wobbe index", wobbe, wobbe_index(fuel), scale=1e4)

    flows = {kind: FRESH[kind] if recycle else 25.0 * len(names) for kind, names in on_header.items()}
    headers = {kind: _fresh_feed(m, kind, flow) for kind, flow in flows.items()}
    if recycle:
        recycles = {name: m.variable(f"{name}_recycle", guess=10, unit="t/h") for name in RECYCLES}
        crossing = {
            kind: m.input(f"{kind}_to_{other}", guess=0, lower=0, scale=10, unit="t/h")
            for kind, other in (("ethane", "propane"), ("propane", "ethane"))
        }
        headers = flowsheet.mix_headers(headers, recycles, crossing)

    bank: list[Furnace] = []
    for kind, names in on_header.items():
        header = m.part(f"{kind}_header")
        n_in = dict.fromkeys(tubes.network.molecules, 0.0) | _composition(header, kind, headers[kind])
        base = header.variable("feed_per_furnace", guess=25, unit="t/h")
        own = [add_furnace(m.part(name), tubes, NOMINAL[kind], n_in, fuel, factors) for name in names]
        for name, furnace in zip(names, own, strict=True):
            part = m.part(name)
            extra = part.input("extra_feed", guess=0, lower=-20, upper=20, unit="t/h") if name != names[0] else 0
            part.equation("feed", furnace.feed, coil_feed(part, base + extra), scale=10)
        header.equation("balance", sum(f.running * f.feed for f in own), sum(headers[kind].values()), scale=10)
        bank += own

    outlets = flowsheet.separate(flowsheet.total(flowsheet.scaled(f.outlet, f.running) for f in bank))
    for name in PRODUCTS:
        m.expression(name, outlets[name], unit="t/h")
    for name in RECYCLES:
        if recycle:
            m.equation(
                f"{name} recycle", RECOVERY_LAG * m.der(recycles[name]), outlets[name] - recycles[name], scale=10
            )
        else:
            m.expression(f"unconverted_{name}", outlets[name], unit="t/h")

    m.expression("furnaces_online", sum(f.running for f in bank))
    m.expression("steam", sum(f.running * f.steam for f in bank), unit="t/h")
    duty = m.expression("duty", sum(f.running * f.duty for f in bank), unit="MW")
    # Fired at 50 % efficiency and 50 GJ/t. Recovering ethane costs energy too (from eq. VI.3).
    m.expression("fuel", 0.144 * duty + (0.19 * recycles["ethane"] if recycle else 0), unit="t/h")

    m.cold_start(ColdStart(tubes, on_header, recycle))
    return m


def read_coil(reactions: Table | None = None, species: Table | None = None, coil: Table | None = None) -> Coil:
    """From these tables, or else the thesis's."""
    needed = tuple(dict.fromkeys([*ANALYSED, *FED]))
    known = read_species(_given(species, "species"), needed)
    return Coil(read_network(_given(reactions, "reactions"), known, needed), known, read_sections(_given(coil, "coil")))


def _given(table: Table | None, name: str) -> Table:
    if table is None:
        return Table(f"{name}.csv", (Path(__file__).parent / "tables" / f"{name}.csv").read_text(encoding="utf-8"))
    if not isinstance(table, Table):
        raise ModelError(f'"{name}" is a table. Name its file under [model.tables].')
    return table


def _fresh_feed(m: Model, kind: str, nominal: float) -> Stream:
    offered = m.input(f"fresh_{kind}", guess=nominal, lower=0, unit="t/h")
    percent = {
        name: m.input(f"fresh_{kind}_{key(name)}", guess=share, lower=0, upper=100, scale=10, unit="mol%")
        for name, share in IMPURITIES[kind].items()
    }
    less, more = (m.parameter(f"{kind}_{how}", value=0, lower=0, scale=10, unit="t/h") for how in ("refused", "added"))
    return flowsheet.fresh_feed(kind, m.expression(f"{kind}_used", offered - less + more, unit="t/h"), percent)


def _composition(header: Model, kind: str, stream: Stream) -> dict[str, Symbol]:
    """As variables of their own, which keeps each coil's derivatives apart from the flowsheet's."""
    n = {name: header.variable(f"moles[{key(name)}]", guess=1, unit="mol/kg") for name in FED}
    for name, formula in flowsheet.moles_per_kg(stream).items():
        header.equation(f"{name} balance", n[name], formula)
    for name in IMPURITIES[kind]:
        header.expression(key(name), 100 * n[name] / sum(n.values()), unit="mol%")
    return n


def _check(furnaces: Mapping[str, str], recycle: bool) -> None:
    if not isinstance(furnaces, Mapping) or not 1 <= len(furnaces) <= MAX_FURNACES:
        raise ModelError(f'"furnaces" is a table of 1 to {MAX_FURNACES}, as in {{ furnace_1 = "ethane" }}.')
    for name, kind in furnaces.items():
        if not name.isidentifier() or name.endswith("_header"):
            raise ModelError(f'"{name}" cannot name a furnace. Use letters, digits and "_", as in furnace_1.')
        if str(kind) not in FRESH:
            raise ModelError(f'{name} has the unknown feed "{kind}". {suggest(str(kind), FRESH)}')
    if not isinstance(recycle, bool):
        raise ModelError('"recycle" is true or false, without quotes.')
    if recycle and set(furnaces.values()) != set(FRESH):
        raise ModelError("The recycles need a furnace on ethane and one on propane. Add one, or set recycle = false.")
