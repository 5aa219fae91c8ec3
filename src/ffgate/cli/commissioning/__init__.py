"""The commands that prepare a gateway for a real server. None of them writes to a tag."""

import typer

from ffgate.cli.commissioning import check

commands = typer.Typer()
commands.command()(check.check)
