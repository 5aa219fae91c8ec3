"""Reading values afresh."""

from collections.abc import Sequence
from functools import lru_cache

from asyncua.ua.ua_binary import struct_to_binary

from ffgate.gateway.image import Image
from ffgate.gateway.opcua import codec
from ffgate.gateway.opcua.binding import Binding
from ffgate.gateway.opcua.session import Session, read_parameters
from ffgate.gateway.opcua.subscription import store


class Reader:
    def __init__(self, session: Session, binding: Binding) -> None:
        self._session, self._binding = session, binding
        self._body = lru_cache(maxsize=64)(self._encode)

    async def read(self, tags: Sequence[int], into: Image) -> None:
        async def call(part: Sequence[int]) -> Sequence[int]:
            if bound := tuple(tag for tag in part if tag in self._binding.nodes):
                body = self._body(bound, self._binding.version)
                reply = await self._session.exchange("Read", body)
                with self._session.guard():
                    store(into, bound, codec.decode_read(reply, len(bound)))
            return part

        await self._session.in_calls("MaxNodesPerRead", tags, call)

    def _encode(self, tags: tuple[int, ...], _version: int) -> bytes:
        body: bytes = struct_to_binary(read_parameters([self._binding.nodes[tag] for tag in tags]))
        return body
