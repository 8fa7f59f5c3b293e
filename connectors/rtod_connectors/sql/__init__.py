"""Any database that a query of the user's can read."""
