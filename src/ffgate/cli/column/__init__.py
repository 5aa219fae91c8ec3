"""`ffgate column`"""

import typer

from ffgate.cli.column import solve

commands = typer.Typer(no_args_is_help=True, help="Shortcut models of a binary column.")
commands.command()(solve.solve)
