"""Metrics and health over HTTP. Nothing here can change a loop."""
