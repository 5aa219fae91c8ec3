"""Where the server is, and how to reach it."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from ffgate.common.addresses import normal_url
from ffgate.common.schema import Duration, Section, as_list

Url = Annotated[str, AfterValidator(normal_url)]


class Server(Section):
    url: Annotated[tuple[Url, ...], BeforeValidator(as_list), Field(min_length=1)]
    """The server, or a list for a redundant pair."""
    security: Literal["none"]
    """There is no default."""
    timeout: Annotated[Duration, Field(ge=0.5, le=60)] = 3.0
    """How long the server may take to answer before the link counts as lost."""
