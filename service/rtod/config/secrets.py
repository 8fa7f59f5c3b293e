"""Where secrets are kept, and the addresses to which they may travel in clear."""

import ipaddress
import os
from pathlib import Path
from typing import Any

from rtod.config.fields import Section, Text
from rtod.config.reading import beside, read_file
from rtod.errors import ConfigError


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
