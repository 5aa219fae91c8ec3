"""The simulator's OPC UA server: a dict of tags, as an address space."""

import gc
import math
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from asyncua import Server, ua

from ffgate.common.errors import RunError
from ffgate.plantsim.security import APPLICATION_URI, Gate
from ffgate.plantsim.unit import Tag, Values

NAMESPACE = "urn:plant"
_PYTHON_TYPES: dict[str, Callable[[float], object]] = {
    "Double": float,
    "Boolean": bool,
    "UInt16": int,
    "Int32": int,
}


def refusal(tag: Tag, value: float) -> str | None:
    """The name of the status with which a write is refused, if it is."""
    if tag.writer == "plant":
        return "BadNotWritable"
    within = tag.quantity.low <= value <= tag.quantity.high
    if not math.isfinite(value) or (tag.writer == "operator" and not within):
        return "BadOutOfRange"
    return None


class TagServer:
    """Clients' writes land in `values` at once. Other changes show after `publish`."""

    def __init__(
        self,
        url: str,
        folders: Mapping[str, Sequence[Tag]],
        values: Values,
        on_write: Callable[[str], None],
        gate: Gate,
    ) -> None:
        self.url, self._gate = url, gate
        self._folders, self._values, self._on_write = folders, values, on_write
        self._tags = {tag.name: tag for tags in folders.values() for tag in tags}
        self._shown: Values = {}

    async def start(self) -> None:
        server = self._server = Server()
        server.set_server_name("ffgate plant simulator")
        await _load_standard_nodes(server)
        await server.set_application_uri(APPLICATION_URI)
        server.set_endpoint(self.url)
        self._gate.guard(server)
        self._namespace = await server.register_namespace(NAMESPACE)
        await self._add_nodes()
        server.iserver.attribute_service.write = self._serve_write(
            server.iserver.attribute_service.write
        )
        await self._listen()

    async def stop(self) -> None:
        await self._server.stop()

    async def publish(self) -> None:
        for name, value in self._values.items():
            if self._shown.get(name) != value:
                await self._show(name, value)

    async def _listen(self) -> None:
        try:
            await self._server.start()
        except OSError as error:
            raise RunError(
                f"cannot listen on {self.url}: {error.strerror}; choose another URL"
            ) from None
        parts = urlsplit(self.url)
        host = parts.netloc.rpartition(":")[0]
        self.url = parts._replace(netloc=f"{host}:{self._server.bserver.port}").geturl()

    async def _show(self, name: str, value: float) -> None:
        self._shown[name] = value
        now = datetime.now(UTC)
        await self._server.iserver.aspace.write_attribute_value(
            ua.NodeId(name, self._namespace),
            ua.AttributeIds.Value,
            ua.DataValue(self._variant(name, value), SourceTimestamp=now, ServerTimestamp=now),
        )

    def _variant(self, name: str, value: float) -> Any:
        kind = self._tags[name].type
        return ua.Variant(_PYTHON_TYPES[kind](value), ua.VariantType[kind])

    def _serve_write(self, standard_write: Any) -> Any:
        async def write(request: Any, **who: Any) -> list[Any]:
            statuses = []
            for item in request.NodesToWrite:
                node = item.NodeId
                if node.NamespaceIndex == self._namespace and node.Identifier in self._tags:
                    status = await self._write_tag(self._tags[node.Identifier], item)
                    statuses.append(ua.StatusCode(getattr(ua.StatusCodes, status)))
                else:
                    statuses += await standard_write(ua.WriteParameters([item]), **who)
            return statuses

        return write

    async def _write_tag(self, tag: Tag, item: Any) -> str:
        variant = item.Value.Value
        if item.AttributeId != ua.AttributeIds.Value or tag.writer == "plant":
            return "BadNotWritable"
        if variant.VariantType.name != tag.type or variant.is_array:
            return "BadTypeMismatch"
        if refused := refusal(tag, variant.Value):
            return refused
        self._values[tag.name] = variant.Value
        await self._show(tag.name, variant.Value)
        self._on_write(tag.name)
        return "Good"

    async def _add_nodes(self) -> None:
        namespace, objects = self._namespace, self._server.nodes.objects

        async def add_folder(parent: Any, path: str, name: str) -> Any:
            return await parent.add_folder(
                ua.NodeId(f"/{path}", namespace), ua.QualifiedName(name, namespace)
            )

        for unit, tags in self._folders.items():
            parents = {"": await add_folder(objects, unit, unit) if unit else objects}
            for tag in tags:
                block = tag.name.rpartition(".")[0]
                if block not in parents:
                    parents[block] = await add_folder(parents[""], f"{unit}/{block}", block)
                await self._add_variable(parents[block], tag)
        await self.publish()

    async def _add_variable(self, parent: Any, tag: Tag) -> None:
        namespace, quantity = self._namespace, tag.quantity
        node = await parent.add_variable(
            ua.NodeId(tag.name, namespace),
            ua.QualifiedName(tag.name, namespace),
            self._variant(tag.name, quantity.value),
        )
        await node.set_writable(tag.writer != "plant")
        description = ua.DataValue(ua.LocalizedText(tag.description))
        await node.write_attribute(ua.AttributeIds.Description, description)
        if tag.type != "Double":
            return
        has_type = ua.ObjectIds.HasTypeDefinition
        await node.delete_reference(ua.ObjectIds.BaseDataVariableType, has_type, True, False)
        await node.add_reference(ua.ObjectIds.AnalogItemType, has_type, bidirectional=False)
        unit = ua.EUInformation(UnitId=-1, DisplayName=ua.LocalizedText(quantity.unit))
        for name, value, data_type in (
            ("EURange", ua.Range(quantity.low, quantity.high), ua.ObjectIds.Range),
            ("EngineeringUnits", unit, ua.ObjectIds.EUInformation),
        ):
            await node.add_property(
                ua.NodeId(f"{tag.name}/{name}", namespace),
                ua.QualifiedName(name, 0),
                value,
                datatype=ua.NodeId(data_type),
            )


async def _load_standard_nodes(server: Any) -> None:
    """Most of the time that this takes would go to collections that find no garbage."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        await server.init()
    finally:
        if collecting:
            gc.enable()
