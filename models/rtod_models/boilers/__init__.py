"""Two boilers sharing a steam demand. The model is text, in `unit.toml`."""
