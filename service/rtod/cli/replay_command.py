"""The back-test's command and options."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtod.cli.commands import Json, UnitFile
from rtod.cli.exits import reporting
from rtod.cli.reading import reads_data
from rtod.cli.sharing import Scheduler, Sharing, Workers

if TYPE_CHECKING:
    from rtod_connectors.files import ReadOptions


@reads_data
def replay(
    unit: UnitFile,
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="An export: CSV, text or a workbook.")] = None,
    site: Annotated[Path | None, typer.Option(metavar="FILE", help="Read this site's historians, and no file.")] = None,
    source: Annotated[str | None, typer.Option(metavar="NAME", help="Read every tag from this source.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Such as 2026-01-31T14:00.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="A date alone is its first moment.")] = None,
    compare: Annotated[Path | None, typer.Option(metavar="UNIT", help="Run this unit file on the same data.")] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The HTML report. Default: replay-NAME.html, or none with --json."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a row for each cycle here.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from where the same back-test stopped.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Back-test: run every cycle that would have run over recorded data. Nothing is written to the plant."""
    with reporting(as_json):
        from rtod.cli.replay import Wanted, replay_units

        wanted = Wanted(data, site, source, start, end, compare, report, csv, resume, as_json)
        replay_units(unit, wanted, reading, Sharing(workers, scheduler))
