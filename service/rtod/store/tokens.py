"""API tokens. Only their hashes are stored; they are random and long, so a fast hash is enough."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime

import sqlalchemy as sa

from rtod.config.text import hidden_positions
from rtod.errors import ConfigError
from rtod.store.database import Database
from rtod.store.store import AuditEntry, add_audit
from rtod.store.tables import tokens
from rtod_models.errors import suggest

ROLES = ("viewer", "operator", "engineer")
SERVICE = "rtod"
"""Who the audit trail names for the service's own changes."""


@dataclass(frozen=True)
class Holder:
    name: str
    role: str
    created: datetime
    revoked: datetime | None = None

    def may_act_as(self, role: str) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


def digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Tokens:
    def __init__(self, database: Database) -> None:
        self._transaction = database.transaction

    def create(self, name: str, role: str, who: str) -> str:
        if not 0 < len(name) <= 100 or hidden_positions(name) or name != name.strip() or name == SERVICE:
            raise ConfigError(
                f'Name the token after who will use it, in 1 to 100 printable characters, not "{SERVICE}".'
            )
        if name in self._active_names():
            raise ConfigError(f'"{name}" already has a token. Revoke it first, or choose another name.')
        token, now = f"rtod_{secrets.token_urlsafe(32)}", datetime.now(UTC)
        with self._transaction() as connection:
            connection.execute(tokens.insert().values(hash=digest(token), name=name, role=role, created=now))
            add_audit(connection, AuditEntry(now, who, None, f"token {name}", None, role))
        return token

    def revoke(self, name: str, who: str) -> None:
        active, now = self._active_names(), datetime.now(UTC)
        if name not in active:
            raise ConfigError(f'"{name}" has no token in use. {suggest(name, active)}')
        with self._transaction() as connection:
            connection.execute(
                tokens.update().where(tokens.c.name == name, tokens.c.revoked.is_(None)).values(revoked=now)
            )
            add_audit(connection, AuditEntry(now, who, None, f"token {name}", active[name], None))

    def all(self) -> dict[str, Holder]:
        """By hash, with the revoked ones."""
        with self._transaction() as connection:
            return {
                row.hash: Holder(*row[1:]) for row in connection.execute(sa.select(tokens).order_by(tokens.c.created))
            }

    def _active_names(self) -> dict[str, str]:
        return {holder.name: holder.role for holder in self.all().values() if holder.revoked is None}
