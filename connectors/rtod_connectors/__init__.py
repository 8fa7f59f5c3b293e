"""How values get in and out. Knows tags, time and quality; no model."""

from rtod_connectors.base import DataError, LinkError, LinkState, Listener, Quality, Sample, Source, Write, WriteError

__all__ = ["DataError", "LinkError", "LinkState", "Listener", "Quality", "Sample", "Source", "Write", "WriteError"]
