"""The scorecard's command and options."""

from typing import Annotated

import typer

from rtod.cli.commands import Json
from rtod.cli.exits import reporting
from rtod.cli.sharing import Scheduler, Sharing, Workers

Changes = list[str] | None


def scorecard(
    unit: Annotated[str, typer.Argument(metavar="UNIT", help="A unit file, or the name of an example.")],
    length: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="Of plant time. Default: room for 20 moves.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="How many runs, each with other noise.")] = 1,
    noise: Annotated[float, typer.Option(metavar="FACTOR", help="Multiply the plant's noise.")] = 1.0,
    bias: Annotated[
        Changes,
        typer.Option(metavar="NAME=SIZE", help="Bias a meter, as in fuel_1=2%. A number alone biases all at random."),
    ] = None,
    drift: Annotated[
        Changes, typer.Option(metavar="NAME=SIZE", help="Move a true input or parameter by this much a day.")
    ] = None,
    mismatch: Annotated[
        Changes, typer.Option(metavar="NAME=SIZE", help="Shift a true input or parameter from the start.")
    ] = None,
    ignore_targets: Annotated[bool, typer.Option("--ignore-targets", help="The MPC takes no target.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Score a unit file in closed loop against a simulated plant, whose optimum is known."""
    with reporting(as_json):
        from rtod.cli.scorecard import read_hardships, score_unit

        hardships = read_hardships(noise, bias or [], drift or [], mismatch or [], ignore_targets)
        score_unit(unit, hardships, length, seeds, as_json, Sharing(workers, scheduler))
