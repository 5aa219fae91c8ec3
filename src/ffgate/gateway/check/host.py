"""What can be checked with no OPC UA server."""

import asyncio
import errno
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import aiohttp
from cryptography.x509 import Certificate

from ffgate.common.addresses import host_and_port, http_url, why_no_http
from ffgate.common.certificates import out_of_date
from ffgate.gateway.check.report import Finding
from ffgate.gateway.config import Config
from ffgate.gateway.control import Control
from ffgate.gateway.image import Image
from ffgate.gateway.opcua.security import Credentials

_NOTICE = timedelta(days=30)
_RENEWALS = {
    "client": "run `ffgate cert --renew`, and trust the new one on the server",
    "login": "ask for a new one",
    "server": "renew it on the server, and trust the new one",
}


def check_offline(config: Config) -> list[Finding]:
    Control(config, Image())  # `run` builds this before it connects
    return list(expiring(Credentials(config.server).certificates))


def expiring(certificates: Mapping[str, Certificate]) -> Iterator[Finding]:
    for owner, certificate in certificates.items():
        end, dates = certificate.not_valid_after_utc, out_of_date(certificate)
        if dates or end - datetime.now(UTC) < _NOTICE:
            dates = dates or f"expires on {end:%Y-%m-%d}"
            yield Finding("warning", f"the {owner} certificate {dates}; {_RENEWALS[owner]}")


async def check_http(address: str | None) -> list[Finding]:
    if address is None:
        return []
    host, port = host_and_port(address)
    try:
        listener = await asyncio.get_running_loop().create_server(asyncio.Protocol, host, port)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE and await _is_a_gateway(host, port):
            text = f"a gateway is already serving on {address}; a second one needs another `http`"
            return [Finding("warning", text)]
        return [Finding("error", why_no_http(address, error))]
    listener.close()
    return []


async def _is_a_gateway(host: str, port: int) -> bool:
    """A config is often checked while its gateway runs, before a reload."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"{http_url(host, port)}/metrics"
    with suppress(aiohttp.ClientError, TimeoutError):
        async with (
            asyncio.timeout(3),
            aiohttp.request("GET", url, allow_redirects=False) as response,
        ):
            return b"ffgate_connected" in await response.read()
    return False
