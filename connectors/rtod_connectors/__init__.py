"""How values get in and out. Knows tags, time and quality; no model."""

from rtod_connectors.base import DataError, LinkError, Quality, Sample, Source, Write, WriteError

__all__ = ["DataError", "LinkError", "Quality", "Sample", "Source", "Write", "WriteError"]
