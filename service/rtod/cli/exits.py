"""Exit statuses: 0 for a result, 1 for a problem with no solution, 2 for bad input."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

import typer

NO_SOLUTION, BAD_INPUT = 1, 2


@contextmanager
def reporting(as_json: bool) -> Iterator[None]:
    """Show bad input as its message, with no traceback."""
    from rtod.errors import ConfigError, SourceError, StoreError
    from rtod_connectors import DataError
    from rtod_models import ModelError, SimulationError

    try:
        yield
    except (ConfigError, DataError, ModelError, SimulationError, SourceError, StoreError) as error:
        failed = isinstance(error, SimulationError | SourceError | StoreError)
        typer.echo(f"Error: {error}", err=True)
        if as_json:
            typer.echo(json.dumps({"status": "failed" if failed else "bad_input", "message": str(error)}))
        raise typer.Exit(NO_SOLUTION if failed else BAD_INPUT) from None
