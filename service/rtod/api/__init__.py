"""The HTTP API."""

from rtod.api.server import check_protection, listen, serving

__all__ = ["check_protection", "listen", "serving"]
