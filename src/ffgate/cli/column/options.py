"""What the column commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

from ffgate.common.errors import InputError

if TYPE_CHECKING:
    from ffgate.blocks.column import Method

MethodOption = Annotated[str, typer.Option(metavar="fug|djm", help="The shortcut model.")]


def method_named(text: str) -> "Method":
    methods: dict[str, Method] = {"fug": "fug", "djm": "djm"}
    if text.lower() not in methods:
        raise InputError(f"--method must be fug or djm, not {text!r}")
    return methods[text.lower()]


def number(option: str, text: str) -> float:
    """As a config reads it, which refuses nan and names a decimal comma."""
    from pydantic import TypeAdapter, ValidationError

    from ffgate.common.schema import Number

    try:
        return float(TypeAdapter(Number).validate_python(text))
    except ValidationError as error:
        reason = error.errors()[0]["ctx"]["error"]
        raise InputError(f"--{option} {text!r}: {reason}") from None
