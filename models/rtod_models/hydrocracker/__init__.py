"""The hydrocracker of Ronqui (2019), by continuous lumping."""

from rtod_models.hydrocracker.model import build

__all__ = ["build"]
