"""One session on one server. It is never mended: after any fault, the link opens a new one.

asyncua supplies the secure channel and the session. Its supervisor, its publish loop and its
reconnection are never started, since they would deliver old writes.
"""

import asyncio
import socket
import struct
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Self, TypeVar

from asyncua import Client, ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_to_binary, struct_from_binary, struct_to_binary

from ffgate.gateway.config.server import Server
from ffgate.gateway.opcua import codec
from ffgate.gateway.opcua.faults import LinkError, ServiceRefused, as_link_error

Item = TypeVar("Item")
Result = TypeVar("Result")

# Short, so that a session which we could not close soon frees its slot on the server.
_SESSION_TIMEOUT = 10.0
_CLOSE_TIMEOUT = 1.0
# Our own caps on the nodes in a call, which keep each reply quick on a server that states none.
_LIMITS = {"MaxNodesPerRead": 1000, "MaxNodesPerWrite": 10_000, "MaxMonitoredItemsPerCall": 500}


class Session:
    def __init__(self, url: str, server: Server, *, may_write: bool = False) -> None:
        self.url, self.timeout = url, server.timeout
        self._server, self._may_write = server, may_write
        self.limits = dict(_LIMITS)
        self.namespaces: list[str] = []
        self.orphaned = False  # the server may still hold this session open
        self._client = Client(url, timeout=server.timeout)
        self._client.name = self._client.description = "ffgate"
        self._client.application_uri, self._client.product_uri = "urn:ffgate:gateway", "urn:ffgate"
        self._client.session_timeout = int(1000 * max(_SESSION_TIMEOUT, 3 * server.timeout))
        self._client.uaclient.pre_request_hook = None
        self._protocol: Any = None
        self._renewer: asyncio.Task[None] | None = None
        self.fault: LinkError | None = None
        self._failed = asyncio.Event()

    @property
    def idle_limit(self) -> float:
        """The seconds after which the server drops a session that makes no call."""
        return float(self._client.session_timeout) / 1000

    async def open(self, orphan: Self | None = None) -> None:
        """`orphan` is an earlier session on this server that could not be closed."""
        client = self._client
        try:
            with self.guard():
                await client.connect_socket()
                self._protocol = client.uaclient.protocol
                await client.send_hello()
                await client.open_secure_channel()
                self._renewer = asyncio.create_task(self._renew_channel())
                if orphan:
                    await self._close_orphan(orphan)
                await client.create_session()
                self.orphaned = True
                await self._log_in()
                await self._learn_limits()
                self.namespaces = await self.read_namespaces()
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        if self._renewer:
            self._renewer.cancel()
        try:
            if self.orphaned:
                with suppress(LinkError):
                    request = ua.CloseSessionRequest(DeleteSubscriptions=True)
                    await self.call(request, ua.CloseSessionResponse, timeout=_CLOSE_TIMEOUT)
                    self.orphaned = False
            if self._protocol and self._protocol.transport:
                with suppress(Exception):
                    await self._protocol.close_secure_channel()
                self._protocol.disconnect_socket()
        except BaseException:
            self._abort()
            raise

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def fail(self, fault: LinkError) -> None:
        """Give the session up. The first fault is the one that is reported."""
        if self.fault is None:
            self.fault = fault
            self._failed.set()
        if fault.cause == "silent":
            self._abort()

    @property
    def failed(self) -> bool:
        return self.fault is not None

    async def rest(self, seconds: float) -> None:
        """Wait, but raise as soon as the session fails."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._failed.wait()
        if self.fault:
            raise self.fault

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Turn whatever goes wrong into a `LinkError`. Only a refused call leaves us usable."""
        try:
            yield
        except Exception as error:
            fault = as_link_error(error, self.timeout)
            if not isinstance(fault, ServiceRefused) or fault.session_gone:
                self.fail(fault)
            raise self.fault or fault from None

    async def exchange(self, service: str, body: bytes, *, timeout: float | None = None) -> bytes:
        """Send an encoded request body, and return the response's. A `timeout` of 0 is none."""
        if service == "Write" and not self._may_write:
            raise PermissionError("this session was opened for reading only")
        timeout = self.timeout if timeout is None else timeout
        with self.guard():
            async with asyncio.timeout(timeout or None):
                message = bytes(await self._send(service, body, timeout))
            kind, result, start = codec.split_response(message)
            if ua.StatusCode(result).is_bad():
                raise ServiceRefused(result)
            if kind != _encoding_of(f"{service}Response"):
                raise ValueError(f"not a {service} response")
            return message[start:]

    async def call(self, request: Any, response_type: Any, *, timeout: float | None = None) -> Any:
        """Any service, through asyncua's codec."""
        head = len(nodeid_to_binary(request.TypeId) + struct_to_binary(request.RequestHeader))
        service = type(request).__name__.removesuffix("Request")
        body = await self.exchange(service, struct_to_binary(request)[head:], timeout=timeout)
        empty = response_type()
        header = nodeid_to_binary(empty.TypeId) + struct_to_binary(empty.ResponseHeader)
        with self.guard():
            return struct_from_binary(response_type, Buffer(header + body))

    async def in_calls(
        self,
        limit: str,
        items: Sequence[Item],
        call: Callable[[Sequence[Item]], Awaitable[Sequence[Result]]],
    ) -> list[Result]:
        """One result an item, in calls no larger than the server takes. Not for writes."""
        results: list[Result] = []
        while part := items[len(results) : len(results) + self.limits[limit]]:
            try:
                answers = await call(part) or []
            except ServiceRefused as refusal:
                if not self.lower_limit(limit, len(part), refusal):
                    raise
                continue
            if len(answers) != len(part):
                raise LinkError("protocol", f"{len(answers)} results came for {len(part)} tags")
            results += answers
        return results

    def lower_limit(self, limit: str, size: int, refusal: ServiceRefused) -> bool:
        """Some servers have a limit that they do not state."""
        lowered = refusal.call_too_large and size > 1
        if lowered:
            self.limits[limit] = size // 2
        return lowered

    async def read(self, nodes: Sequence[Any], attribute: str = "Value") -> list[Any]:
        """A DataValue for each node."""

        async def call(part: Sequence[Any]) -> Any:
            request = ua.ReadRequest(Parameters=read_parameters(part, attribute))
            return (await self.call(request, ua.ReadResponse)).Results

        return await self.in_calls("MaxNodesPerRead", nodes, call)

    async def read_standard(self, *names: str) -> list[Any]:
        """The values of standard nodes, with None for those that the server lacks."""
        results = await self.read([ua.NodeId(getattr(ua.ObjectIds, name)) for name in names])
        return [good_value(result) for result in results]

    async def read_namespaces(self) -> list[str]:
        [namespaces] = await self.read_standard("Server_NamespaceArray")
        return namespaces if isinstance(namespaces, list) else []

    def _send(self, service: str, body: bytes, timeout: float) -> Awaitable[Any]:
        """What asyncua's `_send_request` does, for a body that is already encoded."""
        protocol = self._protocol
        if protocol is None or protocol.transport is None or protocol.transport.is_closing():
            raise ConnectionError("the connection is closed")
        header = ua.RequestHeader()
        protocol._setup_request_header(header, timeout)
        head = nodeid_to_binary(_encoding_of(f"{service}Request")) + struct_to_binary(header)
        protocol.revolve_security_token()
        protocol._request_id = request_id = protocol._request_id % 0xFFFF_FFF0 + 1
        protocol._request_handle = request_id
        message = protocol._connection.message_to_binary(head + body, request_id=request_id)
        reply = protocol._callbackmap[request_id] = asyncio.get_running_loop().create_future()
        protocol.transport.write(message)
        return reply

    def _abort(self) -> None:
        """Reset the connection, so that the kernel drops a write which it has not yet sent."""
        if transport := self._protocol and self._protocol.transport:
            with suppress(OSError):
                linger = struct.pack("ii", 1, 0)
                connection = transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
            transport.abort()

    async def _log_in(self) -> None:
        await self._client.activate_session()

    async def _close_orphan(self, orphan: Self) -> None:
        """Resume it on this channel, to close it: a small server has only a few session slots."""
        client, old = self._client, orphan._client
        client.uaclient.session.restore_authentication_token(
            old.uaclient.session.authentication_token
        )
        client._server_nonce, client._policy_ids = old._server_nonce, old._policy_ids
        with suppress(ua.UaError, LinkError):
            await self._log_in()
            await client.uaclient.close_session(True)
        orphan.orphaned = False
        client.uaclient.session.reset_authentication_token()

    async def _learn_limits(self) -> None:
        for name, ours in _LIMITS.items():
            [stated] = await self.read_standard(f"Server_ServerCapabilities_OperationLimits_{name}")
            if isinstance(stated, int) and stated > 0:
                self.limits[name] = min(ours, stated)

    async def _renew_channel(self) -> None:
        while True:
            await asyncio.sleep(max(0.6 * self._client.secure_channel_timeout / 1000, 0.1))
            try:
                await self._client.open_secure_channel(renew=True)
            except Exception as error:
                reason = as_link_error(error, self.timeout)
                self.fail(LinkError("session", f"the secure channel was not renewed: {reason}"))
                return


def read_parameters(nodes: Sequence[Any], attribute: str = "Value") -> Any:
    wanted = [ua.ReadValueId(node, ua.AttributeIds[attribute]) for node in nodes]
    return ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=wanted)


def good_value(result: Any) -> Any:
    return result.Value.Value if result.StatusCode is None or result.StatusCode.is_good() else None


def _encoding_of(message: str) -> Any:
    return ua.FourByteNodeId(getattr(ua.ObjectIds, f"{message}_Encoding_DefaultBinary"))
