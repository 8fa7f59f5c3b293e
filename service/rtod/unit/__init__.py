"""A unit file made into the objects that the steps take, and a site into its units."""

from rtod.unit.site import Site, load_site
from rtod.unit.source import UnitSource
from rtod.unit.unit import Unit, load_unit

__all__ = ["Site", "Unit", "UnitSource", "load_site", "load_unit"]
