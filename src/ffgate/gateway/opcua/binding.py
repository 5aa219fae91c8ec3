"""Finding the configured tags on a server, with their types and their access."""

import base64
import logging
import uuid
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.ua.ua_binary import nodeid_to_binary

from ffgate.common.errors import did_you_mean
from ffgate.common.node_ids import NodeName, parse_node_id
from ffgate.gateway.image import Image
from ffgate.gateway.opcua import codec
from ffgate.gateway.opcua.faults import status_name
from ffgate.gateway.opcua.session import Session, good_value

log = logging.getLogger(__name__)

_MAY_WRITE = 1 << ua.AccessLevel.CurrentWrite
_DOUBLE = ua.VariantType.Double.value


def range_of(kind: int) -> tuple[float, float]:
    """What a built-in type holds, within the whole numbers that a float64 counts exactly."""
    dtype = np.dtype("<" + codec.FORMATS[kind])
    if dtype.kind == "b":
        return 0, 1
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return max(np.iinfo(dtype).min, -(2**53)), min(np.iinfo(dtype).max, 2**53)


class Binding:
    """The tags that one session has found. What it has not found has its reason in the image."""

    def __init__(self, session: Session, image: Image, first_uris: dict[int, str]) -> None:
        """`first_uris` outlives the session: the URI that each `ns=` had when it first worked."""
        self._session, self._image, self._first_uris = session, image, first_uris
        self.nodes: dict[int, Any] = {}
        self.encoded: dict[int, bytes] = {}
        self.write_prefixes: dict[int, bytes] = {}
        self.version = 0  # changes whenever `write_prefixes` does

    async def bind(self, tags: Collection[int], written: Collection[int]) -> None:
        image, session = self._image, self._session
        names = {tag: parse_node_id(image.nodes[tag]) for tag in tags}
        nodes = {tag: node for tag, name in names.items() if (node := self._resolve(tag, name))}
        types = await session.read(list(nodes.values()), "DataType")
        kinds: dict[int, int] = {}
        for (tag, node), result in zip(nodes.items(), types, strict=True):
            if (data_type := good_value(result)) is None:
                self.reject(tag, _why_absent(result))
                continue
            self.nodes[tag], self.encoded[tag] = node, nodeid_to_binary(node)
            self._remember_uri(names[tag].namespace, node.NamespaceIndex)
            kinds[tag] = data_type.Identifier if data_type.NamespaceIndex == 0 else 0
            image.whole[tag] = kinds[tag] in range(1, 10)
            if tag not in written:
                image.problems.pop(tag, None)
        await self._bind_for_writing({tag: kinds[tag] for tag in kinds if tag in written})
        self._reject_twins()
        self.version += 1

    def reject(self, tag: int, problem: str) -> None:
        self.drop(tag)
        self._image.problems[tag] = problem

    def drop(self, tag: int) -> None:
        self.nodes.pop(tag, None)
        if self.write_prefixes.pop(tag, None):
            self.version += 1
        self._image.forget(np.array([tag]))

    def _resolve(self, tag: int, name: NodeName) -> Any:
        namespaces, namespace = self._session.namespaces, name.namespace
        if isinstance(namespace, int) and self._first_uris.get(namespace) in namespaces:
            namespace = self._first_uris[namespace]
        if isinstance(namespace, int):
            return node_id(namespace, name)
        if namespace in namespaces:
            return node_id(namespaces.index(namespace), name)
        hint = did_you_mean(namespace, namespaces) or f"; it has {', '.join(namespaces[1:])}"
        self.reject(tag, f"is in a namespace that the server does not have{hint}")
        return None

    def _remember_uri(self, namespace: int | str, index: int) -> None:
        if isinstance(namespace, int) and index < len(self._session.namespaces):
            self._first_uris[namespace] = self._session.namespaces[index]

    def warn_of_renumbering(self) -> None:
        namespaces = self._session.namespaces
        for index, uri in self._first_uris.items():
            if uri in namespaces and (now := namespaces.index(uri)) != index:
                log.warning(
                    "the server has moved %s from ns=%d to ns=%d; following it, but a restart of "
                    "ffgate would not: write nsu=%s in the config",
                    *(uri, index, now, uri),
                )

    async def _bind_for_writing(self, kinds: dict[int, int]) -> None:
        session, image = self._session, self._image
        # A type that is abstract or the vendor's own shows its built-in type only in its value.
        vague = [tag for tag, kind in kinds.items() if kind not in codec.FORMATS]
        for tag, result in zip(vague, await session.read(self._nodes_of(vague)), strict=True):
            any_number = kinds[tag] in (ua.ObjectIds.BaseDataType, ua.ObjectIds.Number)
            kinds[tag] = result.Value.VariantType.value or (_DOUBLE if any_number else 0)
        nodes = self._nodes_of(list(kinds))
        ranks, *access = [
            map(good_value, await session.read(nodes, attribute))
            for attribute in ("ValueRank", "AccessLevel", "UserAccessLevel")
        ]
        for (tag, kind), rank, *levels in zip(kinds.items(), ranks, *access, strict=True):
            if kind not in codec.FORMATS:
                self.reject(tag, "is written by ffgate, so it must be a number or a Boolean")
            elif isinstance(rank, int) and rank > 0:
                self.reject(tag, "is an array, and ffgate writes one number; use a scalar tag")
            elif any(isinstance(level, int) and not level & _MAY_WRITE for level in levels):
                self.reject(tag, "is not writable for this user; grant write access on the server")
            else:
                self.write_prefixes[tag] = codec.write_prefix(self.encoded[tag], kind)
                image.whole[tag], image.largest[tag] = kind < 10, range_of(kind)[1]
                image.problems.pop(tag, None)

    def _nodes_of(self, tags: Sequence[int]) -> list[Any]:
        return [self.nodes[tag] for tag in tags]

    def _reject_twins(self) -> None:
        """`ns=` and `nsu=` can spell one node in two ways, which only the server can tell."""
        first_with: dict[bytes, int] = {}
        for tag, prefix in list(self.write_prefixes.items()):
            if (twin := first_with.setdefault(prefix, tag)) != tag:
                for one, other in ((tag, twin), (twin, tag)):
                    same = self._image.nodes[other]
                    self.reject(one, f"is the same node as {same}, and a tag has one writer")


def node_id(index: int, name: NodeName) -> Any:
    text = name.identifier
    if name.kind == "i":
        return ua.NodeId(int(text), index)
    if name.kind == "g":
        return ua.GuidNodeId(uuid.UUID(text), index)
    if name.kind == "b":
        return ua.ByteStringNodeId(base64.b64decode(text), index)
    return ua.StringNodeId(text, index)


def _why_absent(result: Any) -> str:
    name = status_name(result.StatusCode.value if result.StatusCode else 0)
    if name in ("BadNodeIdUnknown", "BadNodeIdInvalid"):
        return f"is not on the server ({name}); `ffgate browse` lists what is"
    if name == "BadAttributeIdInvalid":
        return "is a folder or an object, not a variable"
    return f"cannot be read ({name})"
