"""The keys of a site file."""

import ipaddress
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, StrictInt, field_validator

from rtod.config.fields import Section, Text


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Http(Section):
    host: Text = "127.0.0.1"
    port: Annotated[StrictInt, Field(ge=0, le=65535)] = 8080

    @field_validator("host")
    @classmethod
    def _loopback(cls, host: str) -> str:
        if not is_loopback(host):
            raise ValueError(
                f'"{host}" is not a loopback address, and reading the API needs no token. Use "127.0.0.1", behind '
                "a reverse proxy that controls access if others must reach it."
            )
        return host


class Store(Section):
    url: Text = "sqlite:///rtod.db"

    @field_validator("url")
    @classmethod
    def _sqlite_file(cls, url: str) -> str:
        if not url.startswith("sqlite:///") or url in ("sqlite:///", "sqlite:///:memory:"):
            raise ValueError('This version stores in an SQLite file only. Write, for example, "sqlite:///rtod.db".')
        return url


class SourceSection(Section):
    kind: Literal["opcua"]
    url: Text
    namespace: Text | None = None
    security: Literal["none"]

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("kind") in ("pi", "sql"):
            raise ValueError(f'This version cannot read "{data["kind"]}" sources. Use kind = "opcua".')
        if isinstance(data, dict) and data.get("security") != "none":
            raise ValueError('State security = "none": this version connects without signing or encryption only.')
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
            raise ValueError("Take the user name and password out of the address: they would be sent in clear.")
        if not complete:
            raise ValueError(f'"{url}" is not an OPC UA address. Write it as "opc.tcp://HOST:PORT".')
        return url


class Workers(Section):
    count: Annotated[StrictInt, Field(ge=1, le=60)] | None = None


class SiteFile(Section):
    units: Annotated[list[Text], Field(min_length=1, max_length=10_000)]
    http: Http = Http()
    store: Store = Store()
    sources: dict[str, SourceSection] = {}
    workers: Workers = Workers()
