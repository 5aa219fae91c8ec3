"""A session at work: its tags bound and monitored, and kept so while the server changes.

A gateway that follows a clock monitors only the clock, and reads all values at each of its ticks.
That gives values of one plant time, however fast the simulator runs.
"""

from collections.abc import Callable, Collection

import numpy as np

from ffgate.gateway.image import Image
from ffgate.gateway.opcua.audit import Audit
from ffgate.gateway.opcua.binding import Binding
from ffgate.gateway.opcua.faults import LinkError
from ffgate.gateway.opcua.needs import Needs
from ffgate.gateway.opcua.reader import Reader
from ffgate.gateway.opcua.session import Session
from ffgate.gateway.opcua.subscription import KEEP_ALIVE, NODE_GONE, Subscription, store
from ffgate.gateway.opcua.writer import Writer
from ffgate.gateway.timing import steady_time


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
        self._reader = Reader(session, self._binding)
        self.writer = Writer(session, self._binding, image)
        self.announced = Image() if needs.clock else image  # what the subscription fills
        self.announced.indices(image.nodes)
        self.subscription = Subscription(session, self.announced, on_tick)
        self._sampling: dict[int, float] = {}  # what each monitored tag was asked for
        self._audit = Audit(self.subscription, self._reader, image)

    @property
    def current(self) -> bool:
        return not self.session.failed and (bool(self.needs.clock) or self.subscription.current)

    async def start(self) -> None:
        self._binding.warn_of_renumbering()
        await self.subscription.start(*self._timing())
        await self.find_tags()
        self.subscription.distrust()

    async def require(self, needs: Needs) -> None:
        before, self.needs = self._timing(), needs
        if self._timing() != before:
            await self.subscription.retime(*self._timing())
        await self.find_tags()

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
        audited = subscription.current and not self.needs.clock
        await self.find_tags(await self._audit.find_dead_items() if audited else ())

    async def refresh(self) -> None:
        tags = [tag for tag in self.needs.sampling if tag in self._binding.nodes]
        store(self._image, tags, await self._reader.read(tags))

    async def find_tags(self, dead: Collection[int] = ()) -> None:
        """Bind and monitor the tags that are new, were missing, or may have changed."""
        needs, binding, subscription = self.needs, self._binding, self.subscription
        wanted = needs.sampling.keys() | needs.written
        monitored = {needs.clock: 0.0} if needs.clock else needs.sampling
        doubtful = set(np.flatnonzero(np.isin(self._image.status, NODE_GONE)).tolist())
        doubtful |= self.writer.refused.union(dead)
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

    def _timing(self) -> tuple[float, float]:
        """The publishing interval, and the scan by which a gap in the replies is judged."""
        if self.needs.clock:  # no keep-alive is awaited: each tick's Read proves the link
            return 0.0, np.inf
        return min(self.needs.scan / 2, KEEP_ALIVE), self.needs.scan
