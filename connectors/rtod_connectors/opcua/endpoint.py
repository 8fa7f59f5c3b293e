"""How to reach one OPC UA server."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

Policy = Literal["none", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
SecurityMode = Literal["SignAndEncrypt", "Sign"]
Timestamps = Literal["receive", "source", "server"]


@dataclass(frozen=True)
class Endpoint:
    """A secure one needs our `certificate` and `private_key`, and a pinned `server_certificate` or a
    `trust_folder`. The files are read at every attempt, so that trust needs no restart."""

    url: str
    policy: Policy = "none"
    mode: SecurityMode = "SignAndEncrypt"
    certificate: Path | None = None
    private_key: Path | None = None
    private_key_password: str | None = field(default=None, repr=False)
    server_certificate: Path | None = None
    trust_folder: Path | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    allow_clear_password: bool = False
    timestamps: Timestamps = "receive"
    timeout: float = 10.0
