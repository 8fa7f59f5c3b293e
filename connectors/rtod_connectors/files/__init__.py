"""Data files."""

from rtod_connectors.files.table import ReadOptions, Table, read_table

__all__ = ["ReadOptions", "Table", "read_table"]
