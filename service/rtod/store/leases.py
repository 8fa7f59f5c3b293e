"""Which instance may write a unit's targets: a lock on an SQLite store, and leases on PostgreSQL."""

import secrets
import socket
import time
from collections import Counter
from collections.abc import Collection
from datetime import timedelta

import sqlalchemy as sa
from filelock import FileLock, Timeout
from sqlalchemy.dialects.postgresql import insert

from rtod.errors import ConfigError, StoreError
from rtod.store.database import Database
from rtod.store.tables import leases

_TRUSTED_SHARE = 0.75
"""Of a lease, after which its holder stops, well before another may start."""


class Leases:
    """Raises `ConfigError` if another instance has an SQLite store. The system frees that lock on any exit."""

    def __init__(self, database: Database, seconds: float) -> None:
        self._database, self.seconds = database, seconds
        self._holder = f"{socket.gethostname()} {secrets.token_hex(8)}"
        self._until: dict[str, float] = {}
        self._terms = Counter[str]()
        self._lock = database.file and FileLock(f"{database.file.resolve()}.lock", thread_local=False)
        try:
            if self._lock:
                self._lock.acquire(blocking=False)
        except Timeout:
            raise ConfigError(
                f"Another rtod is serving from {database.file}, and two must not write the same targets. Stop it "
                "first. For a standby, put the store on PostgreSQL."
            ) from None

    def term(self, unit: str) -> int | None:
        """A number that stays the same while we hold the unit without a break; None while we do not."""
        if self._lock:
            return 0
        return self._terms[unit] if time.monotonic() < self._until.get(unit, 0.0) else None

    def renew(self, units: Collection[str]) -> None:
        """Keep the leases that are ours, and take those that have run out, by the database's clock."""
        if self._lock:
            return
        asked, now = time.monotonic(), sa.func.timezone("UTC", sa.func.clock_timestamp(), type_=sa.DateTime())
        rows = [
            {"unit": unit, "holder": self._holder, "expires": now + timedelta(seconds=self.seconds)}
            for unit in sorted(units)
        ]
        claim = insert(leases).values(rows)
        claim = claim.on_conflict_do_update(
            index_elements=[leases.c.unit],
            set_={"holder": claim.excluded.holder, "expires": claim.excluded.expires},
            where=(leases.c.holder == self._holder) | (leases.c.expires < now),
        )
        with self._database.transaction() as connection:
            won = connection.scalars(claim.returning(leases.c.unit)).all()
        self._terms.update(unit for unit in won if self.term(unit) is None)
        self._until = dict.fromkeys(won, asked + _TRUSTED_SHARE * self.seconds)

    def fence(self, connection: sa.Connection, unit: str) -> None:
        """Fail a transaction unless the lease is ours, and keep it ours until that ends."""
        holder = sa.select(leases.c.holder).where(leases.c.unit == unit).with_for_update(read=True)
        if self._lock is None and connection.scalar(holder) != self._holder:
            raise StoreError("another instance has taken over this unit")

    def release(self) -> None:
        self._until = {}
        if self._lock:
            self._lock.release()
            return
        with self._database.transaction() as connection:
            connection.execute(leases.delete().where(leases.c.holder == self._holder))
