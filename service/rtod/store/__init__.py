"""The record of every cycle and change, and what each unit remembers across restarts."""

from rtod.errors import StoreError
from rtod.store.database import Database, open_database
from rtod.store.store import AuditEntry, CycleRecord, Store, UnitRecord

__all__ = ["AuditEntry", "CycleRecord", "Database", "Store", "StoreError", "UnitRecord", "open_database"]
