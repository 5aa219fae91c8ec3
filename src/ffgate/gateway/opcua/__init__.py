"""The link to the server: the only part of the gateway that knows asyncua."""
