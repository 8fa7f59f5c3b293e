"""The RTO service. Use it through the `rtod` command, its files and its HTTP API; models use `rtod_models`."""
