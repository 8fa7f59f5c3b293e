"""Commands and their options. Each imports its work only when it runs, so that `--help` is quick."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtod.cli.exits import reporting
from rtod.cli.reading import reads_data
from rtod.cli.sharing import Scheduler, Sharing, Workers

if TYPE_CHECKING:
    from rtod_connectors.files import ReadOptions

app = typer.Typer(
    help="Real-time optimisation for process plants. Start with: rtod demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class SearchMethod(StrEnum):
    local = "local"
    multistart = "multistart"
    swarm = "swarm"


UnitFile = Annotated[Path, typer.Argument(metavar="UNIT", help="A unit file.")]
Example = Annotated[str, typer.Argument(metavar="NAME", help="A built-in example, or a unit file.")]
DataFile = Annotated[Path, typer.Option("--data", metavar="FILE", help="An export: CSV, text or a workbook.")]
MaybeData = Annotated[Path | None, typer.Option("--data", metavar="FILE", help="Reconcile this export first.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Changes = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override an input, parameter, price or limit.")
]
Speed = Annotated[float, typer.Option(min=0.001, max=1e6, help="Simulated seconds per real second.")]
Seed = Annotated[int, typer.Option(min=0, help="Of the simulated noise.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"rtod {version('rtod')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    name: Example = "splitter",
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Of the API. Default: 8080, or a free one.")
    ] = None,
    length: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help='Real time to run, such as "3min".')
    ] = None,
    speed: Annotated[float | None, typer.Option(min=0.001, max=1e6, help="Simulated seconds per real second.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Run a simulated plant and the service, in closed loop."""
    with reporting(as_json):
        from rtod.cli.demo import run_demo

        run_demo(name, port, length, speed, seed, as_json)


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A built-in example.")],
    folder: Annotated[Path, typer.Argument(metavar="FOLDER")],
    as_json: Json = False,
) -> None:
    """Write an example to edit: unit.toml, site.toml and data/."""
    with reporting(as_json):
        from rtod.cli.init import write_example

        write_example(name, folder, as_json)


@app.command()
def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A unit or site file.")],
    quick: Annotated[bool, typer.Option("--quick", help="Leave out the design checks.")] = False,
    as_json: Json = False,
) -> None:
    """Check a unit or a site without starting it, and say what its instruments can see."""
    with reporting(as_json):
        from rtod.cli.check import check_file

        check_file(file, quick, as_json)


@app.command()
def serve(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="A site file.")],
    speed: Speed = 1.0,
    json_logs: Annotated[bool, typer.Option("--json-logs", help="Log one JSON object a line.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", envvar="RTOD_SCHEDULER", help="Run cycles on this Dask cluster.")
    ] = None,
) -> None:
    """Run the service. Give --speed only with a simulated plant at the same speed."""
    with reporting(False):
        from rtod.cli.serve import serve_site

        serve_site(site, speed, json_logs, scheduler)


@app.command()
def plant(
    name: Example,
    port: Annotated[int, typer.Option(min=0, max=65535, help="Of the OPC UA server.")] = 4840,
    speed: Speed = 1.0,
    seed: Seed = 0,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write its record to a new CSV file, and serve nothing.")
    ] = None,
    length: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help='Of the record, such as "7d". Default: 24 cycles.')
    ] = None,
) -> None:
    """Run a simulated plant alone, behind an OPC UA server on loopback; or write its history."""
    with reporting(False):
        from rtod.cli.plant import run_plant
        from rtod.cli.plant_history import write_history

        if history or length:
            write_history(name, history, length, seed)
        else:
            run_plant(name, port, speed, seed)


@app.command()
@reads_data
def data(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An export: CSV, text or a workbook.")],
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Read an export, and say what it holds and how it is written."""
    with reporting(as_json):
        from rtod.cli.data import show_data

        show_data(file, reading, as_json)


@app.command()
@reads_data
def reconcile(
    unit: UnitFile,
    data: DataFile,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Reconcile the means of a file; one row is a snapshot."""
    with reporting(as_json):
        from rtod.cli.solve import reconcile_file

        reconcile_file(unit, data, reading, as_json)


@app.command()
@reads_data
def optimize(
    unit: UnitFile,
    data: MaybeData = None,
    changes: Changes = None,
    search: Annotated[SearchMethod | None, typer.Option(help="Look beyond the nearest optimum.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Of the search.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=64, help="For the search. Default: a core each, to 8.")
    ] = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Find the full optimum, with no move limit, after reconciling any data."""
    with reporting(as_json):
        from rtod.cli.searching import SearchFlags
        from rtod.cli.solve import optimize_file

        optimize_file(unit, data, reading, changes or [], SearchFlags(search and search.value, seed, workers), as_json)


@app.command()
@reads_data
def steady(
    unit: UnitFile,
    data: DataFile,
    suggest: Annotated[bool, typer.Option("--suggest", help="Suggest tolerances from a quiet period.")] = False,
    quiet_from: Annotated[str | None, typer.Option(metavar="TIME", help="Default: the start of the file.")] = None,
    quiet_to: Annotated[str | None, typer.Option(metavar="TIME", help="Default: the end of the file.")] = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """List the steady periods of a file, and the tag that blocked the rest."""
    with reporting(as_json):
        from rtod.cli.steady import steady_file

        quiet = (quiet_from, quiet_to) if suggest or quiet_from or quiet_to else None
        steady_file(unit, data, reading, quiet, as_json)


@app.command()
@reads_data
def fit(
    unit: UnitFile,
    data: DataFile,
    history: Annotated[bool, typer.Option("--steady", help="Find the steady states in a history.")] = False,
    folds: Annotated[int, typer.Option(min=0, help="Blocks for cross-validation; 0 for none.")] = 5,
    unknown_sigmas: Annotated[
        bool, typer.Option("--unknown-sigmas", help="Scale the limits by the residuals.")
    ] = False,
    batch: Annotated[
        str | None, typer.Option(metavar="PERIOD", help="Fit each day, week, month or year, or every N states, alone.")
    ] = None,
    direct: Annotated[
        int, typer.Option(min=0, max=1_000_000, metavar="N", help="First try N points within the bounds, by DIRECT.")
    ] = 0,
    checks: Annotated[bool, typer.Option("--checks", help="Check the residuals, and each parameter's effect.")] = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every state, as reconciled, here.")] = None,
    chart: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML chart here.")] = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Estimate parameters shared by many steady states, one to a row."""
    with reporting(as_json):
        from rtod.cli.fit import Wanted, fit_file

        fit_file(
            unit, data, reading, Wanted(history, folds, unknown_sigmas, batch, direct, checks, csv, chart, as_json)
        )


@app.command()
@reads_data
def correlate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A data file.")],
    least: Annotated[float, typer.Option("--least", min=0, max=1, help="The weakest correlation to list.")] = 0.7,
    tags: Annotated[list[str] | None, typer.Option("--tag", metavar="TAG", help="List only this tag's pairs.")] = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """List the pairs of a file's tags that move together."""
    with reporting(as_json):
        from rtod.cli.correlate import correlate_file

        correlate_file(file, reading, least, tags or [], as_json)


@app.command()
def sensitivity(
    unit: UnitFile,
    percent: Annotated[float, typer.Option("--by", min=0.001, max=100, help="The change either way, in percent.")] = 10,
    ranges: Annotated[
        list[str] | None, typer.Option("--vary", metavar="NAME=1,2,3", help="Try just these values, one at a time.")
    ] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override an input or parameter.")
    ] = None,
    shown: Annotated[
        list[str] | None, typer.Option("--show", metavar="NAME", help="A result to show. Default: the measured ones.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Simulate the steady state with one input or parameter changed at a time."""
    with reporting(as_json):
        from rtod.cli.sensitivity import sensitivity_file

        sensitivity_file(
            unit, percent=percent, ranges=ranges or [], changes=changes or [], shown=shown or [], as_json=as_json
        )


@app.command()
@reads_data
def sweep(
    unit: UnitFile,
    ranges: Annotated[
        list[str], typer.Option("--vary", metavar="NAME=FROM:TO:COUNT", help="Or NAME=1,2,3. Repeat it for a grid.")
    ],
    data: MaybeData = None,
    changes: Changes = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table here.")] = None,
    chart: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML chart here.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Find the optimum over a range of a price, limit, input or parameter."""
    with reporting(as_json):
        from rtod.cli.sweep import sweep_file

        sweep_file(
            unit,
            data,
            reading,
            ranges=ranges,
            changes=changes or [],
            csv=csv,
            chart=chart,
            as_json=as_json,
            sharing=Sharing(workers, scheduler),
        )
