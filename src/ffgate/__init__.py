"""Feedforward for the PID loops of a DCS or PLC, over OPC UA.

The public Python interface is what `ffgate.blocks`, `ffgate.gateway` and `ffgate.plantsim` list in
their `__all__`. Every other module is internal.
"""
