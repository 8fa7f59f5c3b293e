"""Export files. `export.read_export` is the reader; it is not imported here, since it brings in polars."""

from rtod_connectors.files.options import ReadOptions

__all__ = ["ReadOptions"]
