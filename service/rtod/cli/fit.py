"""`rtod fit`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import typer

from rtod.cli.exits import NO_SOLUTION
from rtod.cli.fit_tables import show_batches, show_fit, show_residuals, show_review, states_as_csv
from rtod.cli.output import print_json, say, warn
from rtod.cli.writing import check_writable, write_csv, write_file
from rtod.errors import ConfigError
from rtod.records import plain
from rtod.steps.batches import MAX_BATCHES, PERIODS, by_count, by_period, fit_batches
from rtod.steps.fit import FitOptions, Fitter, Observed
from rtod.steps.fit_review import check_residuals, review, state_reports
from rtod.studies.data import Data, load_data
from rtod.studies.lineups import with_lineup
from rtod.studies.periods import History
from rtod.studies.results import RecordedResults
from rtod.unit import Unit, load_unit
from rtod_connectors import DataError
from rtod_connectors.files import ReadOptions
from rtod_connectors.series import SECOND
from rtod_connectors.zones import time_zone
from rtod_models.errors import excerpt, listing

MAX_STATES = 5000


@dataclass(frozen=True)
class Wanted:
    """The command's options."""

    history: bool
    folds: int
    unknown_sigmas: bool
    batch: str | None
    direct: int
    checks: bool
    csv: Path | None
    chart: Path | None
    as_json: bool


def fit_file(path: Path, data_path: Path, options: ReadOptions, wanted: Wanted) -> None:
    check_writable([wanted.csv, wanted.chart], [path, data_path])
    unit = load_unit(path)
    if not unit.estimates:
        raise ConfigError(f"{path.name} has nothing to fit. List the parameters under [estimate].")
    measured = [meter.name for meter in unit.reconciler.problem.meters]
    unmeasured = tuple(name for name in unit.model.names("input") if name not in measured)
    data = load_data(unit, data_path, options, exact=unmeasured)
    warnings = list(data.warnings)
    if loose := [name for name in unmeasured if name not in data.columns]:
        those = "that input is" if len(loose) == 1 else "those inputs are"
        warnings.append(f"{data.file} has no column {listing(loose)}, so {those} fitted freely in every state.")
    states, settings = _states(unit, data, unmeasured, wanted.history, warnings), unit.config.reconcile
    means = {state.label: {name: reading.value for name, reading in state.readings.items()} for state in states}
    beyond = [warning for label, row in means.items() for warning in unit.extrapolations(f"At {label}", row)]
    warnings += (
        [f"{beyond[0][:-1]} with today's parameters; widen [model] fitted if you accept this fit."] if beyond else []
    )
    warn(warnings)

    folds = 0 if wanted.batch else wanted.folds
    choices = settings.alpha, settings.estimability, settings.min_estimability
    fitter = Fitter(unit.reconciler.problem, FitOptions(*choices, folds, wanted.unknown_sigmas, wanted.direct))
    unbounded = [
        name for name, size in zip(unit.config.estimate, np.subtract(*fitter.bounds), strict=True) if np.isinf(size)
    ]
    if wanted.direct and unbounded:
        raise ConfigError(f"--direct searches within bounds. Give {listing(unbounded)} both, under [estimate].")
    if wanted.batch is None:
        result = _fit_all(unit, fitter, states, wanted)
    else:
        result = _fit_by_batch(unit, fitter, _batches(states, wanted.batch, data.file, options), wanted)
    if wanted.as_json:
        print_json(result | {"states": len(states), "warnings": warnings})
    if result["status"] == "solver_failed":
        raise typer.Exit(NO_SOLUTION)


def _fit_all(unit: Unit, fitter: Fitter, observed: Sequence[Observed], wanted: Wanted) -> dict[str, Any]:
    states = fitter.states(observed)
    fit = fitter.fit(states)
    result: dict[str, Any] = plain(fit)
    if not wanted.as_json:
        show_fit(unit, fit, wanted.folds)
    if not fit.values or not (wanted.checks or wanted.chart or wanted.csv):
        return result
    checked = review(fitter, states, fit, unit.config.reconcile.alpha)
    if wanted.checks and not wanted.as_json:
        show_review(unit, fit, checked)
    if wanted.csv:
        write_csv(wanted.csv, states_as_csv(checked.reconciled))
    if wanted.chart:
        from rtod.studies.fit_charts import fit_chart

        write_file(wanted.chart, fit_chart(unit, fit, checked))
    return result | dict(plain(checked))


def _fit_by_batch(unit: Unit, fitter: Fitter, parts: dict[str, list[Observed]], wanted: Wanted) -> dict[str, Any]:
    alpha, states = unit.config.reconcile.alpha, {label: fitter.states(part) for label, part in parts.items()}
    batches = fit_batches(fitter, states, alpha)
    fitted = [batch for batch in batches if batch.fit.values]
    good = sum(batch.fit.status == "ok" for batch in batches)
    status = "ok" if good == len(batches) else "poor_fit" if fitted else "solver_failed"
    message = f"The model fits {good} of {len(batches)} batches, each with parameters of its own."
    result = {"status": status, "message": message, "batches": plain(batches)}
    if not wanted.as_json:
        say(message, style=None if status == "ok" else "yellow")
        show_batches(unit, batches)
    if not fitted or not (wanted.checks or wanted.chart or wanted.csv):
        return result
    reports = [report for batch in fitted for report in state_reports(fitter, states[batch.label], batch.fit)]
    residuals = check_residuals(reports, alpha)
    if wanted.checks and not wanted.as_json:
        show_residuals(unit, residuals)
    if wanted.csv:
        write_csv(wanted.csv, states_as_csv(reports))
    if wanted.chart:
        from rtod.studies.fit_charts import batch_chart

        write_file(wanted.chart, batch_chart(unit, batches, reports, residuals))
    return result | {"reconciled": plain(reports), "residuals": plain(residuals)}


def _batches(states: Sequence[Observed], batch: str, file: str, options: ReadOptions) -> dict[str, list[Observed]]:
    if batch in PERIODS:
        if states[0].time is None:
            raise DataError(f"{file} has no column of times, which --batch {batch} needs. Add one, or give a count.")
        parts = by_period(states, batch, time_zone(options.timezone))
    elif batch.isascii() and batch.isdigit() and len(batch) < 10 and int(batch):
        parts = by_count(states, int(batch))
    else:
        raise ConfigError(f'Cannot use --batch "{excerpt(batch)}". Give {", ".join(PERIODS)} or a number of states.')
    if len(parts) > MAX_BATCHES:
        raise ConfigError(f"That makes {len(parts)} batches, and the limit is {MAX_BATCHES}. Make them longer.")
    return parts


def _states(unit: Unit, data: Data, unmeasured: Sequence[str], history: bool, warnings: list[str]) -> list[Observed]:
    if history and unit.laboratory and unit.laboratory.options.parameters and data.timed:
        samples, faults = RecordedResults(unit, unit.laboratory, data).samples()
        warnings += [*faults[:5], *([f"{len(faults) - 5} more results are not fitted."] if faults[5:] else [])]
        found = [sample.observed() for sample in samples]
    elif history:
        found = [
            Observed(f"{t:%Y-%m-%d %H:%M:%S}", row, time=t) for t, row in History(unit, data).steady_states().items()
        ]
    else:
        if (
            unit.laboratory
            and data.timed
            and len(data.moments) > 1
            and np.median(np.diff(data.moments)) < unit.timing.window * SECOND
        ):
            raise DataError(
                f"{data.file} has rows less than a window apart, so it is a history. Give --steady, to pair its "
                "laboratory results with the process data of their sampling times."
            )
        found = [
            with_lineup(
                unit, data, Observed(f"line {line}", row, time=data.times[i] if data.times else None), data.moments[i]
            )
            for i, line in enumerate(data.lines)
            if (row := data.row(i))
        ]
    if history:
        found = [with_lineup(unit, data, s, round(s.time.timestamp() * SECOND)) if s.time else s for s in found]
    if not 0 < len(found) <= MAX_STATES:
        fix = "See why with rtod steady." if history else "If it is a history and not a list of states, give --steady."
        raise DataError(f"{data.file} has {len(found)} steady states, and a fit takes 1 to {MAX_STATES}. {fix}")
    exact = [name for name in unmeasured if name in data.columns]
    for state in found:
        for name in (name for name in exact if not name.startswith(unit.system.idle_parts(state.exact))):
            quantity, reading = unit.system.quantities[name], state.readings.get(name)
            if not quantity.lower <= (reading.value if reading else math.nan) <= quantity.upper:
                raise DataError(
                    f'{data.file}, {state.label}: the input "{name}" is missing or beyond its bounds. Correct it.'
                )
    return [
        replace(
            state,
            exact={**state.exact, **{name: state.readings[name].value for name in exact if name in state.readings}},
        )
        for state in found
    ]
