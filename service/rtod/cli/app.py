"""Every command, under one application."""

from rtod.cli import site_commands
from rtod.cli.commands import app

app.add_typer(site_commands.app)
app.add_typer(site_commands.token, name="token")

__all__ = ["app"]
