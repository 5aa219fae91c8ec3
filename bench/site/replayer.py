"""A proxy that captures a real server's notifications, and then plays them faster than it can.

python replayer.py SERVER_PORT SCAN. The session, the monitored items and the Reads stay
with the server. Writes are answered here, and their heartbeats are notified back.
"""

import asyncio
import json
import re
import struct
import sys
import time
from collections import deque
from itertools import cycle

from asyncua import ua

MONITOR, PUBLISH, WRITE, PUBLISHED, WRITTEN, DATA_CHANGE = (
    struct.pack("<BBH", 1, 0, getattr(ua.ObjectIds, f"{name}_Encoding_DefaultBinary"))
    for name in (
        *("CreateMonitoredItemsRequest", "PublishRequest", "WriteRequest"),
        *("PublishResponse", "WriteResponse", "DataChangeNotification"),
    )
)
CHUNK = 60_000
CHANGES_A_LOOP = 4
VALUES_A_MESSAGE = 1000  # as node-opcua sends them


class Side:
    """One direction of an unencrypted channel. Chunks are renumbered, since some are kept back."""

    def __init__(self, reader, writer):
        self._reader, self._writer = reader, writer
        self._channel, self._number = b"", 0

    async def messages(self):
        """Yields each request id with its message. Other kinds of chunk are passed on."""
        parts = []
        while True:
            head = await self._reader.readexactly(8)
            chunk = head + await self._reader.readexactly(int.from_bytes(head[4:], "little") - 8)
            if not chunk.startswith(b"MSG"):
                self._writer.write(chunk)
                continue
            if not self._channel:
                self._channel, self._number = chunk[8:16], int.from_bytes(chunk[16:20], "little")
            parts.append(chunk[24:])
            if chunk.startswith(b"MSGF"):
                yield chunk[20:24], b"".join(parts)
                parts = []

    def send(self, request, message):
        for at in range(0, len(message), CHUNK):
            part, kind = message[at : at + CHUNK], b"MSGC" if at + CHUNK < len(message) else b"MSGF"
            head = struct.pack("<4sI8sI", kind, 24 + len(part), self._channel, self._number)
            self._writer.write(head + request + part)
            self._number += 1


def response(kind, request, body):
    return kind + bytes(8) + request + struct.pack("<IBi3x", 0, 0, -1) + body + bytes(4)


class Replayer:
    def __init__(self, port, scan):
        self._port, self._scan = port, scan
        self._handles = {}  # of the heartbeats, by loop
        self._captured = []  # DataChangeNotifications
        self._publishes, self._taken_over, self._outbox = deque(), set(), deque()
        self._subscription = self._sequence = self._beats = 0
        self._player = None

    async def serve(self, reader, writer):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", self._port)
        self._up, self._down = Side(reader, to_server), Side(from_server, writer)
        await asyncio.gather(self._requests(), self._responses(), return_exceptions=True)

    def command(self, line):
        if line == "forget":
            self._captured.clear()
        elif line == "replay":
            self._taken_over = set(self._publishes)
            self._player = asyncio.create_task(self._play())
        values = sum(int.from_bytes(data[:4], "little") for data in self._captured)
        return {"beats": self._beats, "latencies": [], "captured": values}

    async def _requests(self):
        async for request, message in self._up.messages():
            if message.startswith(WRITE):
                self._write(request, message)
                continue
            if message.startswith(MONITOR):
                self._handles |= re.findall(rb"(?s)L(\d{5})\.BEAT.{18}(.{4})", message)
            elif message.startswith(PUBLISH):
                self._publishes.append(request)
                if self._player:
                    self._publish()
                    continue
            self._up.send(request, message)

    async def _responses(self):
        async for request, message in self._down.messages():
            if request in self._taken_over:
                continue
            if request in self._publishes:
                self._publishes.remove(request)
            if message.startswith(PUBLISHED):
                self._capture(message)
            self._down.send(request, message)

    def _capture(self, message):
        self._subscription, available = struct.unpack_from("<Ii", message, 28)
        at = 36 + 4 * max(available, 0)
        sequence, count, kind = struct.unpack_from("<xI8xi4s", message, at)
        if count > 0 and kind == DATA_CHANGE:
            (size,) = struct.unpack_from("<i", message, at + 22)
            self._captured.append(message[at + 26 : at + 26 + size])
            self._sequence = sequence

    def _write(self, request, message):
        count = message.count(b"\x0d\0\0\0\xff\xff\xff\xff\x01")  # the start of each value
        self._down.send(request, response(WRITTEN, request, struct.pack(f"<i{4 * count}x", count)))
        first = message.find(b".BEAT")
        beats = re.findall(rb"(?s)L(\d{5})\.BEAT.{8}(.{4})", message) if first >= 0 else []
        self._beats += len(beats)
        for at in range(0, len(beats) if self._player else 0, VALUES_A_MESSAGE):
            echoes = [
                self._handles[loop] + value for loop, value in beats[at : at + VALUES_A_MESSAGE]
            ]
            self._outbox.append(struct.pack("<i", len(echoes)) + b"".join(echoes) + bytes(4))

    async def _play(self):
        # A little off the gateway's period, so that the messages meet its scan at every phase.
        due, owed, messages = time.monotonic(), 0, cycle(self._captured)
        while True:
            owed += CHANGES_A_LOOP * len(self._handles)
            while owed > 0:
                self._outbox.append(next(messages))
                owed -= int.from_bytes(self._outbox[-1][:4], "little")
            self._publish()
            await asyncio.sleep((due := due + 0.993 * self._scan) - time.monotonic())

    def _publish(self):
        while self._outbox and self._publishes:
            request, data = self._publishes.popleft(), self._outbox.popleft()
            self._sequence += 1
            more = bool(self._outbox)
            head = struct.pack("<Ii?I8xi", self._subscription, 0, more, self._sequence, 1)
            body = head + DATA_CHANGE + struct.pack("<Bi", 1, len(data)) + data + bytes(4)
            self._down.send(request, response(PUBLISHED, request, body))


async def main(port, scan):
    replayer = Replayer(int(port), float(scan))
    listener = await asyncio.start_server(replayer.serve, "127.0.0.1", 0)
    print(f"@{listener.sockets[0].getsockname()[1]}", flush=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        print(f"@{json.dumps(replayer.command(line.strip()))}", flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
