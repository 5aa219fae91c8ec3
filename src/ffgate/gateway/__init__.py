"""The gateway, for a program that embeds it:

async with Gateway(load_config("plant.yaml")) as gateway:
    await gateway.run_forever()
"""

from ffgate.gateway.config import load_config
from ffgate.gateway.gateway import Gateway

__all__ = ["Gateway", "load_config"]
