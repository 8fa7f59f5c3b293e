"""The record of every cycle, and what each unit remembers across restarts."""

from rtod.store.store import CycleRecord, Store, StoreError, UnitRecord

__all__ = ["CycleRecord", "Store", "StoreError", "UnitRecord"]
