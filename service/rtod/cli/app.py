"""Every command, under one application."""

from rtod.cli import choice_commands, heat_commands, site_commands
from rtod.cli.commands import app
from rtod.cli.replay_command import replay
from rtod.cli.scorecard_command import scorecard

app.command()(replay)
app.command()(scorecard)
app.add_typer(choice_commands.app)
app.add_typer(heat_commands.app)
app.add_typer(site_commands.app)
app.add_typer(site_commands.token, name="token")

__all__ = ["app"]
