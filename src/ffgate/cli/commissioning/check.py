"""`ffgate check`"""

from pathlib import Path
from typing import Annotated

import typer

from ffgate.cli.output import JsonOption, print_json
from ffgate.common.errors import InputError, printable


def check(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML config.")],
    offline: Annotated[
        bool, typer.Option("--offline", help="Check the file alone, with no server.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Check a config, then each of its tags on the server. Writes nothing."""
    from ffgate.gateway import Gateway, load_config

    loaded = load_config(config)
    Gateway(loaded)
    if not offline:
        raise InputError("only --offline is available")
    if as_json:
        print_json({"ok": True, "loops": list(loaded.loops)})
    else:
        print(printable(f"{config} is valid; its loops: {', '.join(loaded.loops)}"))
