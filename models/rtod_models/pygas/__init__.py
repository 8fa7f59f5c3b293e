"""The pyrolysis-gasoline hydrogenation reactor of Fraga (2009)."""

from rtod_models.pygas.model import build

__all__ = ["build"]
