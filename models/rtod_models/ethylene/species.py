"""Formulas, enthalpies and heat capacities, from a table. T is in K, and energies are in J/mol."""

import re
from dataclasses import dataclass

import casadi as ca

from rtod_models import ModelError, Table
from rtod_models.errors import excerpt, listing, suggest
from rtod_models.model import Symbol

R, CALORIE, KELVIN, T_STANDARD = 8.314462, 4.184, 273.15, 298.15
CARBON = "C"
"""The one solid: it takes no room in the gas."""

_FLUE = ("O2", "N2", "CO2", "H2O")
_FORMS = {"aly_lee_J_mol_K": "abcde", "graphite_cal_mol_K": "abc"}
_HYDROCARBON = re.compile(r"(?:[A-Za-z0-9]{1,20}-)?(?=[CH])(?:(C)([1-9][0-9]?)?)?(?:(H)([1-9][0-9]?)?)?")


@dataclass(frozen=True)
class Species:
    formation: float
    form: str
    constants: tuple[float, ...]

    def heat_capacity(self, T: Symbol) -> Symbol:
        if self.form == "graphite_cal_mol_K":
            a, b, c = self.constants
            return CALORIE * (a + b * T + c / T**2)
        a, b, c, d, e = self.constants  # Aly and Lee (1981)
        return a + b * (c / T / ca.sinh(c / T)) ** 2 + d * (e / T / ca.cosh(e / T)) ** 2

    def enthalpy(self, T: Symbol) -> Symbol:
        return self._integral(T) + (self.formation - self._integral(T_STANDARD))

    def _integral(self, T: Symbol) -> Symbol:
        if self.form == "graphite_cal_mol_K":
            a, b, c = self.constants
            return CALORIE * (a * T + b * T**2 / 2 - c / T)
        a, b, c, d, e = self.constants
        return a * T + b * c / ca.tanh(c / T) - d * e * ca.tanh(e / T)


def atoms(name: str) -> tuple[int, int]:
    """Carbon and hydrogen atoms, from a name such as "C2H4" or "1-C4H8"."""
    if not (match := _HYDROCARBON.fullmatch(name)):
        raise ModelError(
            f'"{excerpt(name)}" is not a formula in C and H. Write it as C3H6, or as 1-C4H8 to tell isomers apart.'
        )
    return int(match[2] or 1) if match[1] else 0, int(match[4] or 1) if match[3] else 0


def molar_mass(name: str) -> float:
    """kg/mol. Taken from the formula, so that balanced reactions conserve mass exactly."""
    carbon, hydrogen = atoms(name)
    return 0.012011 * carbon + 0.001008 * hydrogen


def read_species(table: Table, needed: tuple[str, ...]) -> dict[str, Species]:
    """Raises `ModelError` for a bad row, or if one of `needed` or of the flue gases has none."""
    species: dict[str, Species] = {}
    for row in table.rows("species", "hf298_cal_mol", "cp_form", *"abcde"):
        name, form = row["species"], row["cp_form"]
        if not name or name in species:
            raise row.error(f'The name "{excerpt(name)}" is empty or has a row already. Give each species one row.')
        if form not in _FORMS:
            raise row.error(f'Unknown cp_form "{excerpt(form)}". {suggest(form, _FORMS)}')
        one = Species(CALORIE * row.number("hf298_cal_mol"), form, tuple(map(row.number, _FORMS[form])))
        if not one.constants[2] or not all(1 < float(one.heat_capacity(T)) < 1e4 for T in (800.0, 1500.0)):
            raise row.error(f"These constants give {name} no believable heat capacity. Check them and their units.")
        species[name] = one
    if lacking := [name for name in (*needed, *_FLUE) if name not in species]:
        raise ModelError(f"{table.name} has no row for {listing(lacking)}, which a furnace needs. Add it.")
    return species
