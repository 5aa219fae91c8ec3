"""`ffgate column`"""

import typer

commands = typer.Typer(no_args_is_help=True, help="Shortcut models of a binary column.")
