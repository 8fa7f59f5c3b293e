"""The keys of a site file."""

import ipaddress
import os
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, StrictBool, StrictInt, field_validator, model_validator

from rtod.config.fields import Duration, Period, Section, Text
from rtod.config.reading import beside, read_file
from rtod.errors import ConfigError
from rtod_connectors.opcua.endpoint import Policy, SecurityMode, Timestamps


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Secret(Section):
    """Where a secret is kept. The secret itself is never in a site file."""

    env: Text | None = None
    file: Text | None = None

    @classmethod
    def expand(cls, data: Any) -> Any:
        if not isinstance(data, dict) or len(data) != 1:
            raise ValueError('Say where the secret is kept, and not what it is: { env = "NAME" } or { file = "PATH" }.')
        return data

    def reveal(self, site: Path) -> str:
        value = os.environ.get(self.env, "") if self.env else read_file(beside(site, str(self.file))).strip("\r\n")
        if not value:
            place = f"environment variable {self.env}" if self.env else f"file {self.file}"
            raise ConfigError(f"{site.name} needs a secret from the {place}, which is empty or not set. Set it.")
        return value


class Http(Section):
    host: Text = "127.0.0.1"
    port: Annotated[StrictInt, Field(ge=0, le=65535)] = 8080
    certificate: Text | None = None
    private_key: Text | None = None
    require_token: StrictBool = False
    allow_plain_http: StrictBool = False

    @property
    def open_reading(self) -> bool:
        return is_loopback(self.host) and not self.require_token

    @model_validator(mode="after")
    def _protected(self) -> "Http":
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError('TLS needs both "certificate" and "private_key".')
        if not is_loopback(self.host) and not self.certificate and not self.allow_plain_http:
            raise ValueError(
                f'"{self.host}" is not a loopback address, so tokens would cross the network in clear. Add '
                '"certificate" and "private_key" for TLS, or allow_plain_http = true behind a proxy that has it.'
            )
        return self


class Store(Section):
    url: Text = "sqlite:///rtod.db"
    password: Secret | None = None
    keep: Period | None = None
    lease: Annotated[Duration, Field(ge=2)] = 15.0

    @field_validator("url")
    @classmethod
    def _known_database(cls, url: str) -> str:
        if url.startswith(("postgresql://", "postgres://", "postgresql+psycopg://")):
            if ":" in url.partition("://")[2].rpartition("@")[0] or "password=" in url.lower():
                raise ValueError('Take the password out of the address, and add password = { env = "NAME" }.')
        elif not url.startswith("sqlite:///") or url in ("sqlite:///", "sqlite:///:memory:"):
            raise ValueError('Write it as "sqlite:///FILE" or "postgresql://USER@HOST/DATABASE".')
        return url


class SourceSection(Section):
    kind: Literal["opcua"]
    url: Text
    namespace: Text | None = None
    security: Policy
    security_mode: SecurityMode = "SignAndEncrypt"
    certificate: Text | None = None
    private_key: Text | None = None
    private_key_password: Secret | None = None
    server_certificate: Text | None = None
    trust_folder: Text | None = None
    username: Text | None = None
    password: Secret | None = None
    allow_clear_password: StrictBool = False
    timestamps: Timestamps = "receive"
    timeout: Annotated[Period, Field(le=60)] = 10.0

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("kind") in ("pi", "sql"):
            raise ValueError(f'This version cannot read "{data["kind"]}" sources. Use kind = "opcua".')
        if isinstance(data, dict) and not any(key.lower().startswith("sec") for key in data):
            raise ValueError('State the security: security = "Basic256Sha256", for example, or security = "none".')
        return data

    @field_validator("url")
    @classmethod
    def _endpoint(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            complete = parts.scheme == "opc.tcp" and parts.hostname and parts.port
        except ValueError:
            complete = False
        if "@" in url:
            raise ValueError('Take the user name and password out of the address. Use "username" and "password".')
        if not complete:
            raise ValueError(f'"{url}" is not an OPC UA address. Write it as "opc.tcp://HOST:PORT".')
        return url

    @model_validator(mode="after")
    def _complete(self) -> "SourceSection":
        secure_only = {"security_mode", "certificate", "private_key", "server_certificate", "trust_folder"}
        if self.security == "none" and (unused := secure_only & self.model_fields_set):
            raise ValueError(f'"{min(unused)}" does nothing with security = "none". Remove it, or name a policy.')
        if self.security != "none" and not (self.certificate and self.private_key):
            raise ValueError(
                'A secure connection needs "certificate" and "private_key". Make them with rtod certificate.'
            )
        if self.security != "none" and (self.server_certificate is None) == (self.trust_folder is None):
            raise ValueError('Say which server to trust, with either "server_certificate" or "trust_folder".')
        if (self.username is None) != (self.password is None):
            raise ValueError('Give both "username" and "password", or neither.')
        if self.password and self.security == "none" and not self.allow_clear_password:
            raise ValueError(
                "Without security the password is not safe on its way. Name a policy, or set allow_clear_password."
            )
        return self


class Workers(Section):
    count: Annotated[StrictInt, Field(ge=1, le=60)] | None = None


class Alarms(Section):
    webhook: Text | None = None
    secret_webhook: Secret | None = None
    delay: Duration = 60.0


class SiteFile(Section):
    units: Annotated[list[Text], Field(min_length=1, max_length=10_000)]
    http: Http = Http()
    store: Store = Store()
    sources: dict[str, SourceSection] = {}
    workers: Workers = Workers()
    alarms: Alarms = Alarms()
