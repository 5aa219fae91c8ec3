"""Batched writes: each in its tag's own type, with no status or time, and never sent twice."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from asyncua import ua

from ffgate.blocks.bank import Flags, Floats, Indices
from ffgate.gateway.image import NOT_GOOD, Image, Writes
from ffgate.gateway.opcua import codec
from ffgate.gateway.opcua.binding import Binding, range_of
from ffgate.gateway.opcua.faults import ServiceRefused
from ffgate.gateway.opcua.session import Session

_RANGES = np.array([(np.nan, np.nan), *map(range_of, codec.FORMATS)])  # by type; 0 fits nothing


class Overtaken(Exception):
    """The image stopped being current before the whole batch was sent."""


class _Call(NamedTuple):
    body: codec.WriteBody
    part: slice


class Writer:
    def __init__(self, session: Session, binding: Binding, image: Image) -> None:
        self._session, self._binding, self._image = session, binding, image
        self.refused: set[int] = set()  # the link looks these up again: a type may have changed
        # Scan after scan writes the same few lists of tags.
        self._calls = lru_cache(maxsize=16)(self._plan_calls)
        self._bounds = lru_cache(maxsize=16)(self._look_up_bounds)

    async def write(self, writes: Writes, still_current: Callable[[], bool]) -> Flags:
        """Which writes the server accepted. The image keeps the status of each."""
        tags, version = writes.tags, self._binding.version
        values = np.where(self._image.whole[tags], np.rint(writes.values), writes.values)
        low, high = self._bounds(tags.tobytes(), version)
        sent = ((values >= low) & (values <= high)).nonzero()[0]
        statuses = np.full(len(tags), ua.StatusCodes.BadOutOfRange, dtype=np.uint32)
        limit = self._session.limits["MaxNodesPerWrite"]
        for body, part in self._calls(tags[sent].tobytes(), version, limit):
            if not still_current():
                raise Overtaken
            statuses[sent[part]] = await self._call(body, values[sent[part]])

        self._image.write_status[tags] = statuses
        accepted: Flags = (statuses & NOT_GOOD) == 0
        self.refused.update(tags[~accepted].tolist())
        return accepted

    async def _call(self, body: codec.WriteBody, values: Floats) -> codec.Statuses | int:
        session = self._session
        try:
            reply = await session.exchange("Write", body.encode(values))
        except ServiceRefused as refusal:
            if session.failed:
                raise
            session.lower_limit("MaxNodesPerWrite", len(values), refusal)
            return refusal.status
        with session.guard():
            return codec.decode_write(reply, len(values))

    def _kinds(self, tags: bytes) -> Indices:
        """Only a tag that the config names as written is ever bound for writing."""
        known = self._binding.write_kinds
        return np.array([known.get(tag, 0) for tag in _unpacked(tags)], dtype=np.intp)

    def _look_up_bounds(self, tags: bytes, _version: int) -> Floats:
        return _RANGES[self._kinds(tags)].T.copy()

    def _plan_calls(self, tags: bytes, _version: int, limit: int) -> list[_Call]:
        items = [self._binding.write_items[tag] for tag in _unpacked(tags)]
        kinds = self._kinds(tags)
        parts = [slice(start, start + limit) for start in range(0, len(items), limit)]
        return [_Call(codec.WriteBody(items[part], kinds[part]), part) for part in parts]


def _unpacked(tags: bytes) -> list[int]:
    indices: list[int] = np.frombuffer(tags, dtype=np.intp).tolist()
    return indices
