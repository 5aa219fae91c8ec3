import subprocess
import sys

COMMAND = [sys.executable, "-m", "ffgate"]


def ffgate(*arguments, **options):
    """Run the command as a user would. No input may ever end in a traceback."""
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result
