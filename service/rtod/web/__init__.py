"""The operator's page: its files, and what each of its views shows, worked out from the units and the store."""
