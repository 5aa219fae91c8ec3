"""The commands that lead from a historian export to a tuned loop."""

import typer

commands = typer.Typer()
