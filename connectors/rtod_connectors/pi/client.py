"""Requests to PI Web API: the login, TLS, and waiting when the server asks for it."""

import asyncio
import base64
import ssl
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

import httpx

from rtod_connectors.base import DataError, LinkError
from rtod_connectors.historian import Denied

MAX_WAIT = 60.0
"""Seconds. A server that asks for a longer wait is left alone until then, and counts as down."""
_TRIES = 5


@dataclass(frozen=True)
class PiEndpoint:
    url: str
    server: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)
    kerberos: bool = False
    ca_file: Path | None = None
    timeout: float = 30.0


class Rejected(LinkError):
    """The server refused what was asked, such as a WebId that it no longer knows."""


class PiClient:
    first_wait = 0.5

    def __init__(self, endpoint: PiEndpoint) -> None:
        self._url, self._quiet_until = endpoint.url.rstrip("/"), 0.0
        try:
            trust = ssl.create_default_context(cafile=endpoint.ca_file)
        except (OSError, ValueError):
            raise DataError(
                f"{endpoint.ca_file} is not a readable file of certificates. Give one in PEM form."
            ) from None
        if endpoint.token and not (endpoint.token.isascii() and endpoint.token.isprintable()):
            raise DataError(f"The token for {self._url} is not one line of ASCII text. Check where it is kept.")
        auth: httpx.Auth | None = _Negotiate() if endpoint.kerberos else None
        if endpoint.username:
            auth = httpx.BasicAuth(endpoint.username, endpoint.password or "")
        headers = {"Accept": "application/json", "Cache-Control": "no-cache"}
        headers |= {"Authorization": f"Bearer {endpoint.token.strip()}"} if endpoint.token else {}
        # No proxy from the environment, and no redirect: the login goes to the configured address alone.
        self._http = httpx.AsyncClient(
            auth=auth, headers=headers, verify=trust, timeout=endpoint.timeout, trust_env=False
        )

    async def items(self, route: str, parameters: Sequence[tuple[str, str]]) -> list[Any]:
        """The `Items` of an answer. Raises `LinkError`, or one of its kinds."""
        clock = asyncio.get_running_loop().time
        for attempt in range(_TRIES):
            if (wait := self._quiet_until - clock()) > MAX_WAIT:
                raise LinkError(f"{self._url} is busy, and has asked to be left alone for another {wait:.0f} s")
            await asyncio.sleep(wait)
            try:
                answer = await self._http.get(f"{self._url}/{route}", params=tuple(parameters))
            except httpx.HTTPError as error:
                raise LinkError(f"cannot reach {self._url}: {_explain(error)}") from None
            if answer.status_code != 429 and answer.status_code < 500:
                break
            self._quiet_until = clock() + max(_retry_after(answer), self.first_wait * 2**attempt)
        return await asyncio.to_thread(self._items_of, answer)

    async def close(self) -> None:
        await self._http.aclose()

    def _items_of(self, answer: httpx.Response) -> list[Any]:
        status, body = answer.status_code, None
        with suppress(ValueError, RecursionError):
            body = answer.json()
        said = f"{self._url} answered {status}" + (f" ({errors_of(body)})" if errors_of(body) else "")
        if status in (401, 403):
            raise Denied(f"{said}; check the login, and that it may read these points")
        if status in (400, 404, 409, 410) and errors_of(body):
            raise Rejected(said)
        if status in (200, 207) and isinstance(body, dict) and isinstance(body.get("Items"), list):
            return list(body["Items"])
        if status == 429 or status >= 500 or errors_of(body):
            raise LinkError(said)
        raise LinkError(f'{said}, and not as PI Web API does; check that the address ends in "/piwebapi"')


def errors_of(item: Any) -> str:
    """Errors come as texts, or as objects with a list of messages."""
    if not isinstance(item, dict):
        return ""
    errors = item.get("Errors") or item.get("Message") or []
    texts = [
        errors_of(error) if isinstance(error, dict) else str(error)
        for error in (errors if isinstance(errors, list) else [errors])
    ]
    return " ".join(" ".join([*texts, errors_of(item.get("Exception"))]).split())[:200].rstrip(".")


class _Negotiate(httpx.Auth):
    """Kerberos, as the account that the service runs under (RFC 4559)."""

    def __init__(self) -> None:
        try:
            import spnego
        except ImportError:
            raise DataError('Kerberos needs an extra package. Install rtod with its extra "kerberos".') from None
        self._spnego = spnego

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        try:
            ticket = self._spnego.client(hostname=request.url.host, service="HTTP", protocol="kerberos").step()
        except Exception as error:  # Each platform's library has errors of its own.
            raise LinkError(f"there is no Kerberos ticket for {request.url.host} ({str(error)[:200]})") from None
        request.headers["Authorization"] = f"Negotiate {base64.b64encode(ticket).decode()}"
        yield request


def _retry_after(answer: httpx.Response) -> float:
    """The header is a number of seconds or a date (RFC 9110)."""
    text = answer.headers.get("Retry-After", "").strip()
    with suppress(ValueError, TypeError):
        seconds = int(text) if text.isdigit() else (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
        return float(min(seconds, 3600))
    return 0.0


def _explain(error: httpx.HTTPError) -> str:
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "its certificate is not trusted, or is for another name; give the issuer's certificate as ca_file"
    if isinstance(error, httpx.TimeoutException):
        return "it did not answer in time"
    return str(error) or type(error).__name__
