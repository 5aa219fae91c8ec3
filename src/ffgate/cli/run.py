"""`ffgate run`"""

import asyncio
import gc
import logging
from pathlib import Path
from typing import Annotated

import typer

from ffgate.cli.logs import start_logging
from ffgate.cli.signals import on_hangup, run_until_stopped

log = logging.getLogger(__name__)


def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML config.")],
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Compute the trims as if active, and write nothing.")
    ] = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="Apply the file whenever it changes, as SIGHUP does.")
    ] = False,
) -> None:
    """Run the gateway."""

    async def serve() -> None:
        from ffgate.gateway import Gateway
        from ffgate.gateway.reload import ConfigFile

        file = ConfigFile(config, watch=watch)
        on_hangup(file.request_reload)
        gateway = Gateway(file.load(), shadow=shadow)
        gc.freeze()  # what is loaded by now lives for ever: collections need not walk it
        async with gateway, asyncio.TaskGroup() as tasks:
            following = tasks.create_task(file.follow(gateway))
            await gateway.run_forever()
            following.cancel()

    start_logging()
    run_until_stopped(serve())
    log.info("stopped; the DCS takes each loop back when its watchdog runs out")
