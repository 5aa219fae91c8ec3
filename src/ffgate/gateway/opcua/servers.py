"""Choosing between the servers of a redundant set, by reachability and ServiceLevel.

OPC UA Part 4, 6.6.2.4.2: a level from 200 up is healthy, 2 to 199 is degraded, and 0 or 1 has no
data. A lone server is used whatever it says, since many do not keep their level up to date.
"""

import asyncio
from contextlib import suppress
from typing import NamedTuple

from ffgate.gateway.config.server import Server
from ffgate.gateway.opcua.faults import LinkError, LoginRefused
from ffgate.gateway.opcua.security import Credentials
from ffgate.gateway.opcua.session import Session
from ffgate.gateway.timing import steady_time

_HEALTHY, NO_DATA = 200, 1
_RUNNING = 0
_LOOK_EVERY = 1.0
# Minutes from each refused login to the next attempt. The last stands for all that follow.
_LOGIN_PAUSES = (1, 5, 15, 30)


class _Refusal(NamedTuple):
    credentials: Credentials
    in_a_row: int
    retry_at: float
    message: str


class Servers:
    def __init__(self, server: Server, *, may_write: bool) -> None:
        self._server, self._may_write = server, may_write
        self._urls = list(dict.fromkeys(server.url))
        self._orphans: dict[str, Session] = {}
        self._refusals: dict[str, _Refusal] = {}
        self._spare: Session | None = None  # a better one, already open
        self.expiries: dict[str, float] = {}
        """When the certificates of the `client`, the `login` and the `server` end, in Unix time."""

    async def open_best(self) -> Session:
        if session := self._spare:
            self._spare = None
        elif len(self._urls) == 1:
            session = await self._open(self._urls[0])
        else:
            session = await self._open_better_than(NO_DATA, self._urls)
        self._note_expiries(session)
        return session

    async def watch(self, session: Session) -> None:
        """Raise when `session` should make way for a better one."""
        while others := [url for url in self._urls if url != session.url]:
            await asyncio.sleep(_LOOK_EVERY)
            level = await service_level(session)
            if level <= NO_DATA:
                raise LinkError("session", f"its ServiceLevel fell to {level}")
            if level < _HEALTHY:
                with suppress(LinkError):
                    self._spare = await self._open_better_than(level, others)
                if self._spare:
                    better = self._spare.url
                    raise LinkError("session", f"ServiceLevel {level} is below that of {better}")

    def lost(self, session: Session) -> LinkError:
        """The others are tried first from now on. Returns the fault, with the server's name."""
        self._urls.sort(key=lambda url: url == session.url)
        if session.orphaned:
            self._orphans[session.url] = session
        return _naming(session.url, session.fault or LinkError("session", "closed"))

    async def close_spare(self) -> None:
        if self._spare:
            await self._spare.close()

    async def _open(self, url: str) -> Session:
        try:
            session = Session(url, self._server, may_write=self._may_write)
            self._note_expiries(session)
            await self._log_in_sparingly(session)
        except LinkError as fault:
            raise _naming(url, fault) from None
        return session

    async def _log_in_sparingly(self, session: Session) -> None:
        """A pause raises at once rather than waits, so it keeps us from no other server."""
        url, credentials = session.url, session.credentials
        last = self._refusals.get(url)
        if last and not credentials.same_login(last.credentials):
            last = None
        if last and steady_time() < last.retry_at:
            raise LoginRefused(last.message)
        orphan = self._orphans.get(url)
        try:
            await session.open(orphan if orphan and orphan.orphaned else None)
        except LoginRefused as refusal:
            in_a_row = last.in_a_row + 1 if last else 1
            minutes = _LOGIN_PAUSES[:in_a_row][-1]
            message = (
                f"{refusal}; so as not to lock the account, the next attempt is in {minutes} min, "
                "or as soon as the login's file changes"
            )
            retry_at = steady_time() + 60 * minutes
            self._refusals[url] = _Refusal(credentials, in_a_row, retry_at, message)
            raise LoginRefused(message) from None
        self._refusals.pop(url, None)

    def _note_expiries(self, session: Session) -> None:
        self.expiries = self.expiries | {
            owner: certificate.not_valid_after_utc.timestamp()
            for owner, certificate in session.credentials.certificates.items()
        }

    async def _open_better_than(self, level: int, urls: list[str]) -> Session:
        """The first that is healthy, or else the best."""
        opened: list[Session] = []
        faults: list[LinkError] = []
        best = None
        try:
            for url in urls:
                try:
                    opened.append(await self._open(url))
                    offered = await service_level(opened[-1])
                except LinkError as fault:
                    faults.append(fault)
                    continue
                if offered > level:
                    best, level = opened[-1], offered
                else:
                    faults.append(LinkError("session", f"{url}: its ServiceLevel is {offered}"))
                if level >= _HEALTHY:
                    break
            if best is None:
                wait = min(fault.retry_after for fault in faults)
                raise LinkError(faults[0].cause, "; ".join(map(str, faults)), retry_after=wait)
            opened.remove(best)
            return best
        finally:
            for session in opened:
                await session.close()


async def service_level(session: Session) -> int:
    level, state = await session.read_standard("Server_ServiceLevel", "Server_ServerStatus_State")
    if state not in (_RUNNING, None):
        return 0
    return level if isinstance(level, int) else _HEALTHY


def _naming(url: str, fault: LinkError) -> LinkError:
    return LinkError(fault.cause, f"{url}: {fault}", retry_after=fault.retry_after)
