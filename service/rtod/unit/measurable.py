"""Which of a model's quantities an instrument could read, as far as their units of measure tell."""

from rtod.unit.unit import Unit
from rtod_connectors.units import UnitError, conversion

_FLOWS = ("t/h", "kmol/h", "m3/h", "Nm3/h", "Sm3/h", "scf/h")
_READ_BY_INSTRUMENTS = (*_FLOWS, "K", "bar", "kg/m3", "mol/m3", "%")


def is_measurable(unit: Unit, name: str) -> bool:
    """True of what has a meter, or a meter's unit, or is a flow, temperature, pressure, density or composition.

    So a duty is not, unless some meter reads one. Nor is a pure number, unless no meter has a unit.
    """
    quantities = unit.system.quantities
    measured, measure = [meter.name for meter in unit.all_meters], quantities[name].unit
    in_use = {quantities[other].unit for other in measured}
    if name in measured:
        return True
    if quantities[name].role == "parameter":
        return False
    if not measure:
        return not any(in_use)
    return measure in in_use or any(_converts(measure, kind) for kind in _READ_BY_INSTRUMENTS)


def _converts(source: str, target: str) -> bool:
    try:
        conversion(source, target)
    except UnitError:
        return False
    return True
