"""Which values a person may give a model's inputs and parameters."""

import math
from collections.abc import Iterable

from rtod.errors import ConfigError
from rtod.unit import Unit
from rtod.unit.instruments import require
from rtod_models.system import System

_LARGEST = 1e100


def value_fault(system: System, name: str, value: float) -> str | None:
    """Why an input or parameter cannot take this value, or None if it can."""
    quantity = system.quantities[name]
    if name in system.switches and value not in (0, 1):
        return f'"{name}" is a switch, and cannot be {value:g}. Give 1 for in service, or 0 for out of service.'
    if not math.isfinite(value) or abs(value) > _LARGEST:
        return f'"{name}" cannot be {value:g}. Give a finite number, below {_LARGEST:g} in size.'
    if not quantity.lower <= value <= quantity.upper:
        bound, way = (quantity.lower, "more") if value < quantity.lower else (quantity.upper, "less")
        return f'"{name}" cannot be {value:g}, as the model bounds it. Give {bound:g} or {way}.'
    return None


def check_settable(unit: Unit, changes: Iterable[tuple[str, float]]) -> None:
    """Raises `ConfigError` unless each name is an input or parameter that can take its value."""
    for name, value in changes:
        with unit.source.at("[model]"):
            require(unit.system, name, "input", "parameter")
        if fault := value_fault(unit.system, name, value):
            raise ConfigError(fault)
