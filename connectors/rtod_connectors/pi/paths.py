"""A tag as the path of a PI point."""

from rtod_connectors.base import DataError


def path_of(tag: str, server: str | None) -> str:
    if not tag.startswith("\\\\") and server is None:
        raise DataError(f'{tag} is not a full path. Write it as \\\\SERVER\\{tag}, or give the source a "server".')
    return tag if tag.startswith("\\\\") else f"\\\\{server}\\{tag}"
