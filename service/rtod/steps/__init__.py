"""The steps of a cycle. They take values and return values: no connector, store, file or clock."""
