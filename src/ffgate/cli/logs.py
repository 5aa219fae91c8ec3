"""The log, on stderr, one line an event."""

import logging

from ffgate.common.errors import printable


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def start_logging(level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("ffgate").setLevel(level)
    # asyncua logs a traceback for each fault that ffgate reports in a line, and may quote secrets.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
