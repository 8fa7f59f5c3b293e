"""Measurements behind the figures in the docs. The tests run short, seeded versions of the same code."""
