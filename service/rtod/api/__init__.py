"""The HTTP API."""

from rtod.api.server import listen, serving

__all__ = ["listen", "serving"]
