"""The binary encoding (OPC UA Part 6, 5.2) of the messages that every scan sends or receives.

asyncua builds several objects for each value. Here a Write is encoded once and patched with numpy,
and values are read with `struct`. Anything but a plain number goes to asyncua's decoder. A
malformed message raises before any of its values is returned.
"""

import struct
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary
from numpy.typing import NDArray

from ffgate.blocks.bank import Floats

# By the number of the built-in type: Boolean, the eight integers, Float and Double.
FORMATS = dict(enumerate("?bBhHiIqQfd", start=1))
_HAS_VALUE, _HAS_STATUS = 1, 2
_TIME_SIZES = {4: 8, 8: 8, 16: 2, 32: 2}
_INT32, _UINT32 = struct.Struct("<i"), struct.Struct("<I")
_DATA_CHANGE = ua.NodeId(ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary)
_STATUS_CHANGE = ua.NodeId(ua.ObjectIds.StatusChangeNotification_Encoding_DefaultBinary)


def _layout(mask: int, code: str) -> struct.Struct:
    status = "I" if mask & _HAS_STATUS else ""
    times = sum(size for bit, size in _TIME_SIZES.items() if mask & bit)
    return struct.Struct(f"<2x{code}{status}{times}x")


# A DataValue's layout, by its encoding mask and its variant's type.
_LAYOUTS = {
    mask << 8 | kind: _layout(mask, code)
    for mask in range(_HAS_VALUE, 64, 2)
    for kind, code in FORMATS.items()
}


class Samples(NamedTuple):
    values: list[float]  # NaN for anything but a number
    statuses: list[int]
    texts: dict[int, str]  # by position


class Published(NamedTuple):
    subscription: int
    sequence: int
    more: bool
    keep_alive: bool
    handles: list[int]
    samples: Samples
    status_changes: list[int]


def read_body(nodes: Sequence[bytes]) -> bytes:
    """The body of a Read of fresh values, without times, for these encoded node ids."""
    whole_value = struct.pack("<IiHi", ua.AttributeIds.Value, -1, 0, -1)
    head = struct.pack("<dIi", 0, ua.TimestampsToReturn.Neither, len(nodes))
    return head + whole_value.join([*nodes, b""])


def write_prefix(node: bytes, kind: int) -> bytes:
    """A WriteValue, up to its number: the Value attribute, whole, with no status and no time."""
    return node + struct.pack("<IiBB", ua.AttributeIds.Value, -1, _HAS_VALUE, kind)


class WriteBody:
    """The body of a Write for a fixed list of tags."""

    def __init__(self, prefixes: Sequence[bytes]) -> None:
        kinds = np.array([prefix[-1] for prefix in prefixes])
        items = [prefix + bytes(struct.calcsize("<" + FORMATS[prefix[-1]])) for prefix in prefixes]
        self._bytes = np.frombuffer(bytearray(_INT32.pack(len(items)) + b"".join(items)), np.uint8)
        ends = _INT32.size + np.cumsum([len(item) for item in items])
        self._patches = []
        for kind in np.unique(kinds):
            dtype, positions = np.dtype("<" + FORMATS[kind]), np.flatnonzero(kinds == kind)
            # A view with one number of this type starting at every byte.
            numbers: NDArray[Any] = np.ndarray(
                len(self._bytes) - dtype.itemsize + 1, dtype, self._bytes, strides=(1,)
            )
            self._patches.append((numbers, ends[positions] - dtype.itemsize, positions))

    def encode(self, values: Floats) -> bytes:
        """Each value must already fit its tag's type."""
        for numbers, offsets, positions in self._patches:
            numbers[offsets] = values[positions]
        return self._bytes.tobytes()


def split_response(message: bytes) -> tuple[Any, int, int]:
    """A response's type, its service result, and where its body starts."""
    buffer = Buffer(message)
    kind = nodeid_from_binary(buffer)
    return kind, struct_from_binary(ua.ResponseHeader, buffer).ServiceResult.value, buffer.cur_pos


def decode_write(body: bytes, count: int) -> NDArray[np.uint32]:
    _expect_count(body, count)
    statuses = np.frombuffer(body, "<u4", count, _INT32.size)
    _skip_diagnostics(body, _INT32.size + statuses.nbytes)
    return statuses


def decode_read(body: bytes, count: int) -> Samples:
    _expect_count(body, count)
    samples = Samples([], [], {})
    _skip_diagnostics(body, _data_values(body, _INT32.size, count, samples, None))
    return samples


def decode_publish(body: bytes) -> Published:
    subscription, available = struct.unpack_from("<Ii", body)
    at = 8 + 4 * max(available, 0)
    more, sequence, count = struct.unpack_from("<?I8xi", body, at)
    buffer = Buffer(body, at + 17)
    published = Published(subscription, sequence, more, count <= 0, [], Samples([], [], {}), [])
    for _ in range(count):
        kind = nodeid_from_binary(buffer)
        if not buffer.read(1)[0]:
            continue
        data = buffer.read(max(_INT32.unpack(buffer.read(4))[0], 0))
        if kind == _DATA_CHANGE:
            (items,) = _INT32.unpack_from(data)
            end = _data_values(data, _INT32.size, items, published.samples, published.handles)
            if _skip_diagnostics(data, end) != len(data):
                raise ValueError("a notification's length does not match its contents")
        elif kind == _STATUS_CHANGE:
            published.status_changes.append(_UINT32.unpack_from(data)[0])
    buffer.skip(4 * max(_INT32.unpack(buffer.read(4))[0], 0))
    _skip_diagnostics(body, buffer.cur_pos)
    return published


def _expect_count(body: bytes, count: int) -> None:
    if (found := _INT32.unpack_from(body)[0]) != count:
        raise ValueError(f"{found} results for {count} tags")


def _skip_diagnostics(data: bytes, at: int) -> int:
    buffer = Buffer(data, at + _INT32.size)
    for _ in range(_INT32.unpack_from(data, at)[0]):
        struct_from_binary(ua.DiagnosticInfo, buffer)
    end: int = buffer.cur_pos
    return end


def _data_values(data: bytes, at: int, count: int, into: Samples, handles: list[int] | None) -> int:
    """Read `count` DataValues, each behind its client handle if `handles` is given."""
    values, statuses, texts = into
    for _ in range(count):
        if handles is not None:
            handles += _UINT32.unpack_from(data, at)
            at += 4
        if layout := _LAYOUTS.get(data[at] << 8 | data[at + 1]):
            fields = layout.unpack_from(data, at)
            at += layout.size
            values.append(fields[0])
            statuses.append(fields[1] if len(fields) > 1 else 0)
            continue
        buffer = Buffer(data, at)
        other = struct_from_binary(ua.DataValue, buffer)
        at, value = buffer.cur_pos, other.Value.Value
        if isinstance(value, str):
            texts[len(values)] = value
        values.append(value.timestamp() if isinstance(value, datetime) else np.nan)
        statuses.append(other.StatusCode.value if other.StatusCode else 0)
    return at
