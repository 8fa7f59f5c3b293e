"""Which values a quantity of a model may be given."""

import math

from rtod_models.system import System

_LARGEST = 1e100


def value_fault(system: System, name: str, value: float) -> str | None:
    """Why a quantity cannot take this value, or None if it can."""
    quantity = system.quantities[name]
    if name in system.switches and value not in (0, 1):
        return f'"{name}" is a switch, and cannot be {value:g}. Give 1 for in service, or 0 for out of service.'
    if not math.isfinite(value) or abs(value) > _LARGEST:
        return f'"{name}" cannot be {value:g}. Give a finite number, below {_LARGEST:g} in size.'
    if not quantity.lower <= value <= quantity.upper:
        bound, way = (quantity.lower, "more") if value < quantity.lower else (quantity.upper, "less")
        return f'"{name}" cannot be {value:g}, as the model bounds it. Give {bound:g} or {way}.'
    return None
