"""`ffgate demo`"""

import asyncio
import logging
import os
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from ffgate.cli.logs import start_logging
from ffgate.cli.output import JsonOption, print_json, print_table, progress
from ffgate.common.files import check_writable


def demo(
    model: Annotated[
        str, typer.Argument(metavar="[MODEL]", help="reactor, tank or column.")
    ] = "reactor",
    report: Annotated[
        Path | None, typer.Option(help="The HTML report. Default: ffgate-demo-MODEL.html.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Run a simulated plant with feedback alone and with feedforward, and compare the two."""
    from ffgate.demo.play import play, scenarios_of
    from ffgate.demo.results import as_json, save_report, table

    scenarios_of(model)
    if report is None:
        folder = Path() if os.access(".", os.W_OK) else Path(tempfile.mkdtemp(prefix="ffgate-"))
        report = folder / f"ffgate-demo-{model}.html"
    check_writable(report)
    start_logging(logging.WARNING)
    with progress() as show:
        outcomes = asyncio.run(play(model, show))
    save_report(model, outcomes, report)

    if json:
        print_json(as_json(outcomes) | {"report": str(report.resolve())})
        return
    for outcome in outcomes:
        print(f"\n{outcome.scenario.name.capitalize()}\n")
        print_table(*table(outcome))
    print(f"\nThe trends are in {report.resolve()}")
