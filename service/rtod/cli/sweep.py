"""`rtod sweep`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import typer
from rich.progress import track

from rtod.cli.exits import NO_SOLUTION
from rtod.cli.output import console, print_json, print_table, say
from rtod.cli.sharing import Sharing, shared
from rtod.cli.solve import load_basis, parse_changes
from rtod.cli.writing import check_writable, write_csv, write_file
from rtod.errors import ConfigError
from rtod.records import plain
from rtod.studies.case import Study
from rtod.studies.sweep import MAX_CASES, Row, as_csv, count_cases, plan_cases, solve_cases
from rtod.unit import load_unit
from rtod.wording import number
from rtod_connectors.files import ReadOptions
from rtod_models.errors import excerpt


def sweep_file(
    path: Path,
    data_path: Path | None,
    options: ReadOptions,
    *,
    ranges: Sequence[str],
    changes: Sequence[str],
    csv: Path | None,
    chart: Path | None,
    as_json: bool,
    sharing: Sharing,
) -> None:
    varied = parse_ranges(ranges)
    check_writable([csv, chart], [path, data_path])
    unit, count = load_unit(path), count_cases(varied)
    basis, warnings = load_basis(unit, data_path, options)
    study, fixed, progress = Study(unit, basis), parse_changes(changes), console(stderr=True)
    grid = plan_cases(study, varied, fixed)
    with shared(sharing) as farm:
        cases = solve_cases(study, grid, fixed)
        if farm:
            from rtod.runtime.shared_studies import sweep_rows

            cases = sweep_rows(farm, unit, basis, grid, fixed)
        rows = list(track(cases, "Solving", count, console=progress, transient=True, disable=not progress.is_terminal))

    solved = any(row.status in ("ok", "poor_fit") for row in rows)
    if as_json:
        print_json({"status": "ok" if solved else rows[0].status, "cases": plain(rows), "warnings": warnings})
    else:
        _show(rows)
    if csv:
        write_csv(csv, as_csv(rows))
    if chart:
        from rtod.studies.chart import as_chart

        write_file(chart, as_chart(unit, rows))
    if not solved:
        raise typer.Exit(NO_SOLUTION)


def parse_ranges(ranges: Sequence[str]) -> dict[str, list[float]]:
    varied = dict(map(_parse_range, ranges))
    if len(varied) < len(ranges):
        raise ConfigError("A name is varied twice. Give all of its values in one --vary.")
    return varied


def _parse_range(text: str) -> tuple[str, list[float]]:
    name, _, values = text.rpartition("=")
    try:
        if not name.strip():
            raise ValueError
        if ":" not in values:
            return name.strip(), [float(value) for value in values.split(",")]
        first, last, count = values.split(":")
        if not 2 <= int(count) <= MAX_CASES or not np.isfinite(float(last) - float(first)):
            raise ValueError
        return name.strip(), [float(f"{v:.12g}") for v in np.linspace(float(first), float(last), int(count))]
    except ValueError:
        raise ConfigError(
            f'Cannot use --vary "{excerpt(text)}". Write NAME=FROM:TO:COUNT, with COUNT 2 to {MAX_CASES}, or NAME=1,2.'
        ) from None


def _show(rows: Sequence[Row]) -> None:
    def cells(row: Row) -> list[str]:
        results = ["" if v is None else number(v, digits=5) for v in (row.objective, *row.values.values())]
        return [
            *(number(v, digits=6) for v in row.changes.values()),
            *results,
            ", ".join(row.active) if row.objective is not None else row.status,
        ]

    numeric = [*rows[0].changes, "Objective", *rows[0].values]
    print_table([*(f">{name}" for name in numeric), "Active limits"], map(cells, rows))
    for message in list(dict.fromkeys(row.message for row in rows if row.status != "ok"))[:5]:
        say(message, style="yellow")
