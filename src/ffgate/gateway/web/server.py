"""The HTTP routes."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from ffgate.common.addresses import host_and_port, http_url, why_no_http
from ffgate.common.errors import RunError
from ffgate.gateway.config import Config
from ffgate.gateway.opcua.link import Link
from ffgate.gateway.scan import Scanner
from ffgate.gateway.timing import steady_time
from ffgate.gateway.web.metrics import Snapshot


@asynccontextmanager
async def serve_http(config: Config, scanner: Scanner, link: Link) -> AsyncIterator[str]:
    """Yields the base URL."""

    async def metrics(_: web.Request) -> web.Response:
        # The text takes long to make for a large site, and must not hold up a scan.
        body = await asyncio.to_thread(generate_latest, Snapshot(scanner, link))
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def healthz(_: web.Request) -> web.Response:
        # A scan may wait out a read and two writes on a slow server, and still be sound.
        still = steady_time() - scanner.turned_at
        if still > 3 * config.server.timeout + 1:
            return web.Response(status=503, text=f"the scan has stood still for {still:.0f}s\n")
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        if link.connected:
            return web.Response(text="ok\n")
        return web.Response(status=503, text=f"not connected: {link.fault or 'connecting'}\n")

    app = web.Application()
    app.add_routes(web.get(f"/{route.__name__}", route) for route in (metrics, healthz, readyz))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        address = config.http or ""
        host, port = host_and_port(address)
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise RunError(why_no_http(address, error)) from None
        yield http_url(host, runner.addresses[0][1])
    finally:
        await runner.cleanup()
