"""The error for bad configuration and options."""


class ConfigError(ValueError):
    """A unit file, site file or option is wrong. The message names the cause and the fix."""
