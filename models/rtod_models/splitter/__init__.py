"""The propylene splitter of Menezes (2016)."""

from rtod_models.splitter.model import build

__all__ = ["build"]
