"""`rtod fit`."""

import math
from pathlib import Path

import typer

from rtod.cli.exits import NO_SOLUTION
from rtod.cli.output import print_json, print_table, say, warn
from rtod.errors import ConfigError
from rtod.records import plain
from rtod.steps.fit import Fit, FitOptions, Fitter, Observed
from rtod.studies.data import Data, load_data
from rtod.studies.periods import History
from rtod.unit import Unit, load_unit
from rtod.wording import number
from rtod_connectors import DataError
from rtod_connectors.files import ReadOptions
from rtod_models.errors import listing

MAX_STATES = 5000


def fit_file(
    path: Path, data_path: Path, options: ReadOptions, *, history: bool, folds: int, unknown_sigmas: bool, as_json: bool
) -> None:
    unit = load_unit(path)
    if not unit.estimates:
        raise ConfigError(f"{path.name} has nothing to fit. List the parameters under [estimate].")
    unmeasured = tuple(name for name in unit.model.names("input") if name not in unit.config.measurements)
    data = load_data(unit, data_path, options, exact=unmeasured)
    warn(data.warnings)
    states, settings = _states(unit, data, history), unit.config.reconcile
    choices = FitOptions(settings.alpha, settings.estimability, settings.min_estimability, folds, unknown_sigmas)
    fit = Fitter(unit.reconciler.problem, choices).fit(states)
    if as_json:
        print_json(plain(fit) | {"states": len(states), "warnings": list(data.warnings)})
    else:
        _show(unit, fit, folds)
    if fit.status == "solver_failed":
        raise typer.Exit(NO_SOLUTION)


def _states(unit: Unit, data: Data, history: bool) -> list[Observed]:
    if history:
        rows = {f"{time:%Y-%m-%d %H:%M:%S}": row for time, row in History(unit, data).steady_states().items()}
    else:
        rows = {f"line {line}": row for i, line in enumerate(data.lines) if (row := data.row(i))}
    if not 0 < len(rows) <= MAX_STATES:
        fix = "See why with rtod steady." if history else "If it is a history and not a list of states, give --steady."
        raise DataError(f"{data.file} has {len(rows)} steady states, and a fit takes 1 to {MAX_STATES}. {fix}")
    states, exact = [], [name for name in data.columns if name not in unit.config.measurements]
    for label, row in rows.items():
        for name in exact:
            quantity = unit.system.quantities[name]
            if not quantity.lower <= (row[name].value if name in row else math.nan) <= quantity.upper:
                raise DataError(
                    f'{data.file}, {label}: the input "{name}" is missing or beyond its bounds. Correct it.'
                )
        states.append(Observed(label, row, {name: row[name].value for name in exact}))
    return states


def _show(unit: Unit, fit: Fit, folds: int) -> None:
    say(fit.message, style=None if fit.status == "ok" else "yellow")
    confidence = f"{100 * (1 - unit.config.reconcile.alpha):g} %"
    rows = []
    for name, value in fit.values.items():
        sigma, limits = fit.sigmas[name], fit.limits[name]
        note = "held: the data cannot see it" if name in fit.held else "at a bound" * (name in fit.at_bounds)
        spread = [number(sigma, digits=3), " to ".join(number(v, digits=5) for v in limits)] if limits else ["", ""]
        rows.append([name, number(value, digits=6), *spread, unit.system.quantities[name].unit, note])
    print_table(["Parameter", ">Estimate", ">Sigma", f">{confidence} limits", "Unit", "Note"], rows)
    free = [name for name, sigma in fit.sigmas.items() if sigma is not None]
    if len(free) > 1:
        print_table(
            ["Correlation", *(f">{name}" for name in free)],
            ([a, *(f"{fit.correlations[a][b] or 0:.3f}" for b in free)] for a in free),
        )
    if fit.status == "poor_fit":
        worst = sorted(fit.state_chi2, key=lambda label: -fit.state_chi2[label])[:3]
        say(f"\nThe worst states are {listing(f'{w} (χ² {fit.state_chi2[w]:.3g})' for w in worst)}.")
    if checked := fit.cross_validation:
        say(f"\nCross-validation in {checked.folds} blocks: χ² {checked.chi2:.4g} on {checked.dof} degrees of freedom.")
        print_table(
            ["Parameter", ">Lowest of the blocks", ">Highest"],
            ([n, *(number(pick(v[n] for v in checked.values), digits=5) for pick in (min, max))] for n in fit.values),
        )
    elif fit.values and folds > 1 and len(fit.state_chi2) > 1:
        say("\nCross-validation failed: with some states left out, the fit has no solution.", style="yellow")
