"""Every command, under one application."""

from typing import Annotated

import typer

from rtod.cli.commands import analysis, choices, heat, site, starting, trials

app = typer.Typer(
    help="Real-time optimisation for process plants. Start with: rtod demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for group in (starting, analysis, trials, choices, heat, site):
    app.add_typer(group.app)
app.add_typer(site.token, name="token")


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
