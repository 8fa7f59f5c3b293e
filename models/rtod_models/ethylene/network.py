"""A network of irreversible mass-action reactions, read from a table and checked row by row."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import prod

import casadi as ca

from rtod_models import ModelError, Table
from rtod_models.errors import excerpt, suggest
from rtod_models.ethylene.species import CALORIE, R, atoms
from rtod_models.model import Symbol
from rtod_models.table import Row

MAX_REACTIONS, MAX_SPECIES = 2000, 200

_A, _E = "A_per_s_or_L_per_mol_s", "E_kcal_per_mol"


@dataclass(frozen=True)
class Reaction:
    """The rate is A·exp(−E/RT)·Πc in mol/(m³ s), times the parameter that `factor` names, if any."""

    reactants: tuple[str, ...]
    products: tuple[str, ...]
    A: float
    E: float
    factor: str


@dataclass(frozen=True)
class Network:
    reactions: tuple[Reaction, ...]
    molecules: tuple[str, ...]
    radicals: tuple[str, ...]

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(reaction.factor for reaction in self.reactions if reaction.factor))

    def rates(
        self, c: Mapping[str, Symbol], T: Symbol, factors: Mapping[str, Symbol]
    ) -> tuple[dict[str, Symbol], dict[str, Symbol]]:
        """How fast each species is made, and how fast it is used, from concentrations in mol/m³."""
        made, used = dict.fromkeys(c, ca.SX(0)), dict.fromkeys(c, ca.SX(0))
        coldness = -1 / (R * T)
        boltzmann = {E: ca.exp(E * coldness) for E in {reaction.E for reaction in self.reactions}}
        for reaction in self.reactions:
            k = reaction.A * factors.get(reaction.factor, 1) * boltzmann[reaction.E]
            rate = k * prod(c[name] for name in reaction.reactants)
            for side, totals in ((reaction.products, made), (reaction.reactants, used)):
                for name in side:
                    totals[name] = totals[name] + rate
        return made, used


def read_network(table: Table, known: Collection[str], always: tuple[str, ...]) -> Network:
    """A species with an odd number of hydrogens is a radical. Any other must be one of the `known` molecules.

    The molecules include those in `always`. Raises `ModelError`, naming the line, for a row that is wrong.
    """
    rows = table.rows("reactants", "products", _A, _E, optional=["id", "factor"])
    if len(rows) > MAX_REACTIONS:
        raise ModelError(f"{table.name} has {len(rows)} reactions, and the limit is {MAX_REACTIONS}. Shorten it.")
    reactions: dict[Reaction, Row] = {}
    for row in rows:
        if (reaction := _reaction(row, known)) in reactions:
            raise _error(row, f"repeats line {reactions[reaction].line}, which would double its rate. Remove one.")
        reactions[reaction] = row

    names = {name: row for r, row in reversed(reactions.items()) for name in (*r.reactants, *r.products)}
    if len(names) > MAX_SPECIES:
        raise ModelError(f"{table.name} has {len(names)} species, and the limit is {MAX_SPECIES}. Lump some.")
    radicals = sorted(filter(_is_radical, names), key=lambda name: (atoms(name), name))
    for radical in radicals:
        for side, verb in (("products", "makes"), ("reactants", "uses")):
            if not any(radical in getattr(r, side) and not r.factor for r in reactions):
                raise _error(
                    names[radical],
                    f"has the radical {radical}, which no reaction without a factor {verb}, so it has no steady "
                    "level. Correct its name, or add such a reaction.",
                )
    return Network(tuple(reactions), tuple(name for name in known if name in names or name in always), tuple(radicals))


def _reaction(row: Row, known: Collection[str]) -> Reaction:
    sides = [tuple(sorted(name.strip() for name in row[side].split("+"))) for side in ("reactants", "products")]
    if not all(name for side in sides for name in side) or len(sides[0]) > 3 or len(sides[1]) > 20:
        raise _error(row, 'needs 1 to 3 reactants and 1 to 20 products. Write each side as in "CH3 + CH3".')
    try:
        counts = [[sum(column) for column in zip(*map(atoms, side), strict=True)] for side in sides]
    except ModelError as error:
        raise _error(row, f'cannot be read: {error} Write two of a kind as "CH3 + CH3".') from None
    if counts[0] != counts[1]:
        left, right = (f"{carbon} C and {hydrogen} H" for carbon, hydrogen in counts)
        raise _error(row, f"is not balanced: it turns {left} into {right}. Correct one side.")
    for name in (*sides[0], *sides[1]):
        if not _is_radical(name) and name not in known:
            raise _error(row, f"has {name}, which is not in the table of species. Add it. {suggest(name, known)}")
    A, E = row.number(_A), row.number(_E)
    if not 0 < A <= 1e30 or not -20 <= E <= 250:
        raise _error(row, f"has A = {A:g} and E = {E:g}. Give A above 0 and to 1e30, and E in kcal/mol, -20 to 250.")
    if row["factor"] and not row["factor"].isidentifier():
        raise _error(row, f'has the factor "{excerpt(row["factor"])}". Name a parameter there, or leave it empty.')
    return Reaction(sides[0], sides[1], A * 1e-3 ** (len(sides[0]) - 1), 1000 * CALORIE * E, row["factor"])


def _is_radical(name: str) -> bool:
    return atoms(name)[1] % 2 == 1


def _error(row: Row, what: str) -> ModelError:
    label = f"Reaction {excerpt(row['id'], most=20)}" if row["id"] else "The reaction"
    return row.error(f"{label}, {excerpt(row['reactants'])} -> {excerpt(row['products'])}, {what}")
