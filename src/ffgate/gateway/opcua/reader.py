"""Reading values afresh."""

from collections.abc import Sequence

from ffgate.gateway.opcua import codec
from ffgate.gateway.opcua.binding import Binding
from ffgate.gateway.opcua.session import Session


class Reader:
    def __init__(self, session: Session, binding: Binding) -> None:
        self._session, self._binding = session, binding

    async def read(self, tags: Sequence[int]) -> codec.Samples:
        """The tags must be bound."""
        session, samples = self._session, codec.Samples([], [], {})

        async def call(part: Sequence[bytes]) -> Sequence[bytes]:
            reply = await session.exchange("Read", codec.read_body(part))
            with session.guard():
                values, statuses, texts = codec.decode_read(reply, len(part))
            samples.texts.update({len(samples.values) + at: text for at, text in texts.items()})
            samples.values.extend(values)
            samples.statuses.extend(statuses)
            return part

        await session.in_calls("MaxNodesPerRead", [self._binding.encoded[t] for t in tags], call)
        return samples
