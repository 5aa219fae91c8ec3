"""Text that can be pasted into a config."""

import math
import re

import yaml


def yaml_text(text: str) -> str:
    """Quoted only where it must be, on a line of its own or inside `{...}`."""
    text = re.sub(r"\$\{(?=[A-Za-z_]\w*(:-[^{}\n]*)?\})", "$${", text)
    if (
        text.isprintable()
        and re.match(r"[\w./]", text)
        and not re.search(r"[,\[\]{}?#]|: |[: ]$", text)
    ):
        return text
    quoted = yaml.safe_dump(
        text, default_style='"', allow_unicode=text.isprintable(), width=math.inf
    )
    return quoted.rstrip("\n")
