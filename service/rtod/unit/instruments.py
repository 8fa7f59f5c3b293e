"""The tables about measurements made into meters, estimates and a steady-state test."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import casadi as ca
import numpy as np

from rtod.config.unit_file import Measurement, Steady, Timing, UnitFile
from rtod.estimation.fitted_range import FittedRange, TableRanges
from rtod.estimation.measurements import Estimate, Meter, correlation_matrix
from rtod.estimation.steady import Autocorrelation, CaoRhinehart, Detector, SteadyTest, ToleranceTest, Watch, Wavelet
from rtod.estimation.steady.cao_rhinehart import PRESETS
from rtod.unit.source import UnitSource
from rtod_models.errors import ModelError, suggest
from rtod_models.expressions import parse_relation
from rtod_models.model import Role
from rtod_models.numeric import Array
from rtod_models.system import System

_DAILY_DRIFT = 0.01
"""Of a parameter's typical size."""
_METHODS_OF_KEY = {
    "preset": ["cao-rhinehart"],
    "filters": ["cao-rhinehart"],
    "reference": ["wavelet"],
    "lag": ["autocorrelation"],
    "threshold": ["cao-rhinehart", "wavelet", "autocorrelation"],
}


def require(system: System, name: str, *roles: Role) -> None:
    """Raise `ValueError` unless the model has this name, in one of the roles if any are given."""
    wanted = " or ".join(roles) or "name"
    if name not in system.quantities:
        known = [q.name for q in system.quantities.values() if not roles or q.role in roles]
        raise ValueError(f'The model has no {wanted} "{name}". {suggest(name, known)}')
    if roles and (role := system.quantities[name].role) not in roles:
        raise ValueError(f'"{name}" is one of the model\'s {role}s. Name one of its {wanted}s, or declare it as one.')


def require_measured(name: str, measured: Collection[str]) -> None:
    if name not in measured:
        raise ValueError(f'"{name}" is not under [measurements]. {suggest(name, measured)}')


def build_meters(system: System, config: UnitFile, source: UnitSource) -> list[Meter]:
    meters: dict[str, Meter] = {}
    nominal = nominal_sizes(system)
    for name, entry in config.measurements.items():
        with source.at(f"[measurements] {name}"):
            require(system, name)
            if (tag := entry.tag or name) in meters:
                raise ValueError(
                    f'"{meters[tag].name}" is read from {tag} too, which would count one meter twice. Correct one tag.'
                )
            meters[tag] = meter_of(system, name, entry, nominal)
    return list(meters.values())


def nominal_sizes(system: System) -> Array:
    return np.nan_to_num(np.abs(system.evaluate(system.start({}))), posinf=0.0)


def meter_of(system: System, name: str, entry: Measurement, nominal: Array) -> Meter:
    quantity, sigma = system.quantities[name], entry.sigma
    typical = float(nominal[system.index[name]] or 1.0) if quantity.role == "expression" else quantity.size
    meter = Meter(
        name, entry.tag or name, sigma.size, sigma.relative, entry.log, entry.min_sigma, typical, entry.instrument
    )
    return replace(meter, range=entry.range) if entry.range else meter


def build_estimates(system: System, config: UnitFile, source: UnitSource) -> list[Estimate]:
    estimates = []
    for name, entry in config.estimate.items():
        with source.at(f"[estimate] {name}"):
            require(system, name, "parameter")
            quantity, (lower, upper) = system.quantities[name], entry.bounds
            if not lower <= quantity.guess <= upper:
                raise ValueError(
                    f"Its value, {quantity.guess:g}, is outside these bounds. Change the value or the bounds."
                )
            prior = entry.sigma.of(quantity.guess) if entry.sigma else None
            if prior == 0:
                raise ValueError("A percentage of a value of zero is zero. Give sigma as a number.")
            if name in system.switches:
                raise ValueError("A switch is read or set, and cannot be estimated. Remove it here.")
            drift = entry.drift.of(quantity.size) if entry.drift else _DAILY_DRIFT * quantity.size
            estimates.append(Estimate(name, lower, upper, prior, _needed(entry.needs, config), drift=drift))
    return estimates


def _needed(needs: Sequence[str], config: UnitFile) -> tuple[str, ...]:
    """Measurements and instruments, as measurements."""
    known = {label: None for name, m in config.measurements.items() for label in (name, m.instrument) if label}
    for need in needs:
        if need not in known:
            raise ValueError(f'It needs "{need}", which is no measurement or instrument. {suggest(need, known)}')
    return tuple(name for name, m in config.measurements.items() if name in needs or m.instrument in needs)


def check_switches(system: System, config: UnitFile, source: UnitSource) -> None:
    for name in [*config.switches, *system.switches]:
        with source.at(f"[switches] {name}"):
            if name not in system.switches:
                raise ValueError(f'The model has no switch "{name}". {suggest(name, system.switches)}')
            if (value := system.quantities[name].guess) not in (0, 1):
                raise ValueError(f"Its value is {value:g}. Give 1 for in service, or 0 for out of service.")


def build_fitted_range(system: System, config: UnitFile, source: UnitSource) -> FittedRange:
    ranges = config.model.fitted
    for name, (low, high) in ranges.items():
        with source.at(f"[model] fitted.{name}"):
            require(system, name)
            if not low < high:
                raise ValueError(f"It runs from {low:g} to {high:g}. Put the lower end first.")
    return FittedRange(ranges, {name: system.quantities[name].unit for name in ranges}, _table_ranges(system, config))


def _table_ranges(system: System, config: UnitFile) -> TableRanges | None:
    """Of the curves that the model uses, and the objective and constraints."""
    lookups = list(system.lookups)
    if system.curves and (economics := config.economics):
        curves = {name: replace(curve, lookups=lookups) for name, curve in system.curves.items()}
        symbols = {name: ca.SX.sym(name) for name in economics.prices}
        symbols |= {name: quantity.symbol for name, quantity in system.quantities.items()}
        limits = [constraint.limit for constraint in economics.constraints.values()]
        for text in (economics.maximize or economics.minimize or "", *limits):
            with suppress(ModelError):  # Building the economics says what is wrong, and where.
                parse_relation(text, symbols, curves=curves)
    return TableRanges(system, lookups) if lookups else None


def build_correlations(config: UnitFile, source: UnitSource) -> dict[tuple[str, str], float]:
    pairs: dict[tuple[str, str], float] = {}
    with source.at("[reconcile] correlations"):
        for first, second, coefficient in config.reconcile.correlations:
            require_measured(first, config.measurements)
            require_measured(second, config.measurements)
            if first == second or (first, second) in pairs or (second, first) in pairs:
                raise ValueError(f'"{first}" and "{second}" are paired with themselves or twice. Give each pair once.')
            pairs[first, second] = coefficient
        names = list({name for pair in pairs for name in pair})
        if pairs and np.linalg.eigvalsh(correlation_matrix(names, pairs))[0] < 1e-8:
            raise ValueError(
                "No errors can be correlated like this. Make the coefficients smaller, and within -1 to 1."
            )
    return pairs


def build_steady_test(
    meters: Sequence[Meter], section: Steady, timing: Timing, source: UnitSource, stores: Collection[str] = ()
) -> SteadyTest:
    """The levels of `stores` are meant to move."""
    tolerances, names = section.tolerance or {}, {meter.name: None for meter in meters}
    for key in ("tolerance", "max_hold", "range", "reference"):
        with source.at(f"[steady] {key}"):
            for name in getattr(section, key) or ():
                require_measured(name, names)
    watches = []
    for meter in meters:
        name = meter.name
        lower, upper = section.range.get(name, (-np.inf, np.inf))
        with source.at(f"[steady] {name}"):
            if not lower < upper:
                raise ValueError(f"Its range runs from {lower:g} to {upper:g}. Put the lower end first.")
            if timing.sample * 1e6 < section.max_hold.get(name, 0) < np.inf:
                raise ValueError('Its max_hold is over a million samples. Shorten it, or write "off".')
        watches.append(
            Watch(
                meter,
                tested=name in tolerances if tolerances else name not in stores,
                required=name in tolerances or name in section.range or name in stores,
                is_level=name in stores,
                tolerance=tolerances[name].size if name in tolerances else None,
                relative=name in tolerances and tolerances[name].relative,
                max_hold=section.max_hold[name] / timing.sample if name in section.max_hold else None,
                lower=lower,
                upper=upper,
            )
        )
    with source.at("[steady]"):
        return SteadyTest(watches, _detector(section, timing.samples), timing.samples)


def _detector(section: Steady, samples: int) -> Detector:
    for key, methods in _METHODS_OF_KEY.items():
        if key in section.model_fields_set and section.method not in methods:
            raise ValueError(
                f'"{key}" does nothing for the method "{section.method}". Remove it, or use "{methods[0]}".'
            )
    if section.method == "cao-rhinehart":
        filters = section.filters or PRESETS[section.preset]
        if samples <= 10 or min(filters) < 1e-4:
            raise ValueError("Cao-Rhinehart needs a window of more than 10 samples, and filters of at least 0.0001.")
        return CaoRhinehart(filters, section.threshold or CaoRhinehart.threshold)
    if section.method != "tolerance" and (section.threshold or 0) >= 1:
        raise ValueError(f'The threshold of "{section.method}" lies between 0 and 1. Lower it.')
    if section.method == "wavelet":
        return Wavelet(section.reference, section.threshold or Wavelet.threshold)
    if section.method == "autocorrelation":
        if section.lag > samples - 3:
            raise ValueError(f"A lag of {section.lag} leaves too little of a window of {samples} samples. Shorten it.")
        return Autocorrelation(section.lag, section.threshold or Autocorrelation.threshold)
    return ToleranceTest()
