"""The errors that commands and routes turn into messages."""


class ConfigError(ValueError):
    """A unit file, site file or option is wrong. The message names the cause and the fix."""


class SourceError(Exception):
    """A historian could not be read."""


class StoreError(Exception):
    """The database could not be read or written."""
