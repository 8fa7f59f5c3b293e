"""The ethylene furnace bank of Jesus (2011)."""

from rtod_models.ethylene.model import build

__all__ = ["build"]
