"""The gateway's config file."""

from ffgate.gateway.config.gateway import Config, load_config

__all__ = ["Config", "load_config"]
