import json
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from ffgate import cli


@pytest.fixture
def command(monkeypatch, capsys):
    """The real entry point, in this process: a new one would spend a second loading scipy."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["ffgate", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def answer(command):
    """The JSON of a command that must succeed."""

    def run(*arguments):
        result = command(*arguments, "--json")
        assert result.code == 0, result.err
        return json.loads(result.out)

    return run


@pytest.fixture
def measured():
    """Other people's data, which the project does not ship. A missing file fails its test."""
    if not (folder := os.environ.get("FFGATE_TEST_DATA")):
        pytest.skip("FFGATE_TEST_DATA is not set")
    return Path(folder)
