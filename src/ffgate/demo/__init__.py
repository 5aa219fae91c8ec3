"""The simulator and the gateway together on loopback. Internal: use `ffgate demo`."""
