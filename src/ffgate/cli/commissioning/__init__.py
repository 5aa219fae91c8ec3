"""The commands that prepare a gateway for a real server. None of them writes to a tag."""

import typer

commands = typer.Typer()
