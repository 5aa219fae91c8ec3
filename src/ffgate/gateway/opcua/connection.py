"""A session at work: its tags bound and monitored, and kept so while the server changes.

A gateway that follows a clock monitors only the clock, and reads all values at each of its ticks.
That gives values of one plant time, however fast the simulator runs.
"""

import itertools
from collections.abc import Callable

import numpy as np

from ffgate.gateway.image import Image
from ffgate.gateway.opcua.binding import Binding
from ffgate.gateway.opcua.faults import LinkError
from ffgate.gateway.opcua.needs import Needs
from ffgate.gateway.opcua.reader import Reader
from ffgate.gateway.opcua.session import Session
from ffgate.gateway.opcua.subscription import KEEP_ALIVE, NODE_GONE, Subscription
from ffgate.gateway.opcua.writer import Writer
from ffgate.gateway.timing import steady_time

_AUDITED_TAGS = 100


class Connection:
    def __init__(
        self,
        session: Session,
        image: Image,
        needs: Needs,
        first_uris: dict[int, str],
        on_tick: Callable[[], None],
    ) -> None:
        self.session, self.needs, self._image = session, needs, image
        self._binding = Binding(session, image, first_uris)
        self.reader = Reader(session, self._binding)
        self.writer = Writer(session, self._binding, image)
        self.announced = self._scratch_image() if needs.clock else image
        self.subscription = Subscription(session, self.announced, on_tick)
        self._sampling: dict[int, float] = {}  # what each monitored tag was asked for
        self._contradicted_at: float | None = None

    @property
    def current(self) -> bool:
        return not self.session.failed and (bool(self.needs.clock) or self.subscription.current)

    async def start(self) -> None:
        self._binding.warn_of_renumbering()
        interval = 0.0 if self.needs.clock else min(self.needs.scan / 2, KEEP_ALIVE)
        # No keep-alive is awaited from a clock's subscription: each tick's Read proves the link.
        await self.subscription.start(interval, np.inf if self.needs.clock else self.needs.scan)
        await self.find_tags()
        self.subscription.distrust()

    async def tend(self) -> None:
        """Called about once a second. Raises `LinkError` when the session must be replaced."""
        session, subscription = self.session, self.subscription
        silence = steady_time() - subscription.last_reply
        if silence > max(session.timeout, 1.5 * subscription.stall_limit):
            await session.read_namespaces()  # raises if it is the whole server that is silent
            if steady_time() - subscription.last_reply >= silence:
                raise LinkError("subscription", f"the subscription was silent for {silence:.1f}s")
        namespaces = await session.read_namespaces()
        if namespaces[: len(session.namespaces)] != session.namespaces:
            raise LinkError("session", "the server renumbered its namespaces")
        session.namespaces = namespaces
        await self.find_tags()
        if not self.needs.clock:
            await self._audit()

    async def find_tags(self) -> None:
        """Bind and monitor the tags that are new, were missing, or may have changed."""
        needs, binding, subscription = self.needs, self._binding, self.subscription
        wanted = needs.sampling.keys() | needs.written
        monitored = {needs.clock: 0.0} if needs.clock else needs.sampling
        doubtful = set(np.flatnonzero(np.isin(self._image.status, NODE_GONE)).tolist())
        doubtful |= self.writer.refused
        self.writer.refused = set()
        if subscription.lost_a_node:  # the server does not say which
            subscription.lost_a_node, doubtful = False, set(wanted)

        outdated = {tag for tag in subscription.items if self._sampling[tag] != monitored.get(tag)}
        await subscription.unmonitor(doubtful | outdated)
        for tag in (binding.nodes.keys() - wanted) | (
            binding.write_prefixes.keys() - needs.written
        ):
            binding.drop(tag)
        unbound = (wanted - binding.nodes.keys()) | (needs.written - binding.write_prefixes.keys())
        if to_bind := unbound | (doubtful & wanted):
            await binding.bind(sorted(to_bind), needs.written)
        await subscription.unmonitor(subscription.items.keys() - binding.nodes.keys())

        new = (binding.nodes.keys() & monitored.keys()) - subscription.items.keys()
        self._sampling.update({tag: monitored[tag] for tag in new})
        refused = await subscription.monitor({t: binding.nodes[t] for t in sorted(new)}, monitored)
        for tag, status in refused.items():
            binding.reject(tag, f"cannot be monitored ({status})")

    def _scratch_image(self) -> Image:
        scratch = Image()
        scratch.indices(self._image.nodes)
        return scratch

    async def _audit(self) -> None:
        """A subscription can send keep-alives and no data. When it has sent none, look."""
        subscription = self.subscription
        last_data = subscription.last_data
        tags = list(
            itertools.islice(
                (t for t in self.needs.sampling if t in subscription.items), _AUDITED_TAGS
            )
        )
        slowest = max((subscription.granted[tag] for tag in tags), default=0.0)
        patience = max(0.5, 2 * (slowest + subscription.interval))
        if steady_time() - last_data < patience:
            self._contradicted_at = None
            return
        truth = self._scratch_image()
        await self.reader.read(tags, truth)
        agrees = np.array_equal(truth.numbers()[tags], self._image.numbers()[tags], equal_nan=True)
        if agrees or subscription.last_data != last_data:
            self._contradicted_at = None
        elif self._contradicted_at is None or self._contradicted_at < last_data:
            self._contradicted_at = steady_time()
        elif steady_time() - self._contradicted_at > patience:
            raise LinkError("subscription", "tags are changing, but the subscription sends no data")
