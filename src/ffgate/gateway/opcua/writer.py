"""Batched writes: each in its tag's own type, with no status or time, and never sent twice."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from asyncua import ua
from numpy.typing import NDArray

from ffgate.blocks.bank import Flags, Floats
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
        fits = (values >= low) & (values <= high)
        values, answers = values[fits], np.zeros(np.count_nonzero(fits), dtype=np.uint32)
        limit = self._session.limits["MaxNodesPerWrite"]
        for body, part in self._calls(tags[fits].tobytes(), version, limit):
            if not still_current():
                raise Overtaken
            answers[part] = await self._call(body, values[part])

        statuses = np.full(len(tags), ua.StatusCodes.BadOutOfRange, dtype=np.uint32)
        statuses[fits] = answers
        self._image.write_status[tags] = statuses
        accepted: Flags = (statuses & NOT_GOOD) == 0
        self.refused.update(tags[~accepted].tolist())
        return accepted

    async def _call(self, body: codec.WriteBody, values: Floats) -> NDArray[np.uint32] | int:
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

    def _prefixes(self, tags: bytes) -> list[bytes]:
        """Only a tag that the config names as written is ever bound for writing."""
        known = self._binding.write_prefixes
        return [known.get(tag, b"\0") for tag in np.frombuffer(tags, dtype=np.intp).tolist()]

    def _look_up_bounds(self, tags: bytes, _version: int) -> Floats:
        return _RANGES[[prefix[-1] for prefix in self._prefixes(tags)]].T

    def _plan_calls(self, tags: bytes, _version: int, limit: int) -> list[_Call]:
        prefixes = self._prefixes(tags)
        parts = [slice(start, start + limit) for start in range(0, len(prefixes), limit)]
        return [_Call(codec.WriteBody(prefixes[part]), part) for part in parts]
