"""asyncua's side of each connection, with the switches that make a server misbehave."""

import asyncio
import struct
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from typing import Any, Self

from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.internal_session import SessionState
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import create_dataclass_serializer, struct_from_binary, struct_to_binary

_MESSAGE = ua.MessageType.SecureMessage
_READ = ua.ObjectIds.ReadRequest_Encoding_DefaultBinary
_WRITE = ua.ObjectIds.WriteRequest_Encoding_DefaultBinary
# The calls that name nodes: how to decode each, and its list of them.
_NODE_LISTS = {
    _READ: (ua.ReadParameters, "NodesToRead"),
    _WRITE: (ua.WriteParameters, "NodesToWrite"),
    ua.ObjectIds.CreateMonitoredItemsRequest_Encoding_DefaultBinary: (
        ua.CreateMonitoredItemsParameters,
        "ItemsToCreate",
    ),
}
_SECONDS_A_NODE = 0.002
_encode_value = create_dataclass_serializer(ua.DataValue)


@dataclass
class Quirks:
    silent: bool = False
    nodes_a_call: int | None = None
    session_slots: int | None = None
    token_seconds: float | None = None
    fail_renewals: bool = False
    fail_publish: bool = False
    stop_publishing: bool = False
    stop_sampling: bool = False
    refuse_stamped_writes: bool = False
    refused_tags: set[str] = field(default_factory=set)


class Served(ua.DataValue):  # type: ignore[misc]
    """A value that never changes, so it is encoded once, and not copied for each subscriber."""

    @cached_property
    def encoded(self) -> bytes:
        return bytes(_encode_value(self))

    def __deepcopy__(self, _: object) -> Self:
        return self


class _Processor(UaProcessor):  # type: ignore[misc]
    def __init__(self, quirks: Quirks, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._quirks = quirks
        self._withheld: list[tuple[bytes, Any, int]] = []
        self._token_expires = float("inf")
        grant = self._connection.open

        def grant_token(parameters: Any, server: Any) -> Any:
            if quirks.fail_renewals and parameters.RequestType == ua.SecurityTokenRequestType.Renew:
                self._transport.close()
            if quirks.token_seconds:
                parameters.RequestedLifetime = int(1000 * quirks.token_seconds)
            # Part 4, 5.6.2: a token is good for a quarter beyond its lifetime.
            self._token_expires = time.monotonic() + 1.25 * parameters.RequestedLifetime / 1000
            return grant(parameters, server)

        self._connection.open = grant_token

    async def process(self, header: Any, body: Any) -> Any:
        while self._quirks.silent:  # what has arrived is served late, as by a server that froze
            await asyncio.sleep(0.01)
        return time.monotonic() < self._token_expires and await super().process(header, body)

    def send_response(
        self, handle: int, sequence: Any, response: Any, kind: Any = _MESSAGE
    ) -> None:
        if isinstance(response, ua.PublishResponse):
            if self._quirks.stop_publishing:
                return
            if self._quirks.fail_publish:
                response = ua.ServiceFault()
                response.ResponseHeader.ServiceResult = ua.StatusCode(
                    ua.StatusCodes.BadInternalError
                )
            elif self._quirks.stop_sampling:
                subscription = self.iserver.subscription_service.subscriptions.get(
                    response.Parameters.SubscriptionId
                )
                message = response.Parameters.NotificationMessage
                if subscription and message.NotificationData:  # make a true keep-alive of it
                    message.NotificationData = []
                    subscription._notification_seq -= 1
        response.ResponseHeader.RequestHandle = handle
        self._withheld.append((struct_to_binary(response), kind, sequence.RequestId))
        self.release()

    def release(self) -> None:
        while self._withheld and not self._quirks.silent:
            self._transport.write(self._connection.message_to_binary(*self._withheld.pop(0)))

    async def _process_message(self, kind: Any, header: Any, sequence: Any, body: Any) -> Any:
        quirks, service = self._quirks, kind.Identifier
        if service == ua.ObjectIds.CreateSessionRequest_Encoding_DefaultBinary:
            if (
                quirks.session_slots
                and len(self.iserver._external_sessions) >= quirks.session_slots
            ):
                raise ServiceError(ua.StatusCodes.BadTooManySessions)
        elif self.session and self.session.state == SessionState.Closed:
            raise ServiceError(ua.StatusCodes.BadSessionIdInvalid)
        if quirks.nodes_a_call and service in _NODE_LISTS:
            parameters, name = _NODE_LISTS[service]
            count = len(getattr(struct_from_binary(parameters, body.copy()), name))
            if count > quirks.nodes_a_call:
                raise ServiceError(ua.StatusCodes.BadTooManyOperations)
            await asyncio.sleep(count * _SECONDS_A_NODE)
        if quirks.refuse_stamped_writes and service == _WRITE and (count := _stamped(body)):
            refusals = [ua.StatusCode(ua.StatusCodes.BadWriteNotSupported)] * count
            self.send_response(header.RequestHandle, sequence, ua.WriteResponse(Results=refusals))
            return True
        if service not in (_READ, _WRITE) or not self._may_call(kind, body):
            return await super()._process_message(kind, header, sequence, body)

        # Every scan makes these two calls, and asyncua's own dispatch and encoding are slow.
        self.session_last_activity = time.monotonic()
        self.session.touch()
        if service == _READ:
            values = await self.session.read(_decode_read(bytes(body)))
            results = [v.encoded if isinstance(v, Served) else _encode_value(v) for v in values]
            answer = ua.ObjectIds.ReadResponse_Encoding_DefaultBinary
        else:
            statuses = await self.session.write(struct_from_binary(ua.WriteParameters, body))
            results = [struct.pack("<I", status.value) for status in statuses]
            answer = ua.ObjectIds.WriteResponse_Encoding_DefaultBinary
        response = _good_response(answer, header.RequestHandle, results)
        self._withheld.append((response, _MESSAGE, sequence.RequestId))
        self.release()
        return True

    def _may_call(self, kind: Any, body: Any) -> bool:
        if not self.session or not self.session.is_activated():
            return False
        rules = self._connection.security_policy.permissions
        return rules is None or rules.check_validity(self.session.user, kind, body) is True


def _good_response(kind: int, handle: int, results: list[bytes]) -> bytes:
    """With no diagnostics."""
    now = ua.datetime_to_win_epoch(datetime.now(UTC))
    head = struct.pack("<BxHqI5xi3xi", 1, kind, now, handle, 0, len(results))
    return head + b"".join(results) + bytes(4)


@lru_cache(maxsize=8)
def _decode_read(body: bytes) -> Any:
    """A gateway that follows the clock sends the same Read at every tick."""
    return struct_from_binary(ua.ReadParameters, Buffer(body))


def _stamped(body: Any) -> int:
    """The size of a Write that carries any status or time, or else 0.

    Decoding hides a Good status, so the values are encoded again alone, and the lengths compared.
    """
    write = struct_from_binary(ua.WriteParameters, body.copy())
    for item in write.NodesToWrite:
        item.Value = ua.DataValue(item.Value.Value, StatusCode=None)
    return len(write.NodesToWrite) if len(struct_to_binary(write)) < len(body) else 0


class _Connection(OPCUAProtocol):  # type: ignore[misc]
    quirks: Quirks

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self.processor = _Processor(self.quirks, self.iserver, transport, self.limits)
        self.processor.set_policies(self.policies)


class Listener(BinaryServer):  # type: ignore[misc]
    def __init__(self, server: Any, host: str, port: int, quirks: Quirks) -> None:
        super().__init__(server.iserver, host, port, server.limits)
        self.set_policies(server._policies)
        self._quirks = quirks

    def _make_protocol(self) -> Any:
        connection = _Connection(
            self.iserver, self._policies, self.clients, self.closing_tasks, self.limits
        )
        connection.quirks = self._quirks
        return connection

    def release(self) -> None:
        """Send the answers that a silence held back."""
        for client in self.clients:
            client.processor.release()

    def cut(self) -> None:
        for client in list(self.clients):
            client.transport.abort()

    async def stop(self) -> None:
        if self._server:
            self._server.close()
        self.cut()
        await asyncio.sleep(0)  # lets each connection begin its own clean-up
        await super().stop()
