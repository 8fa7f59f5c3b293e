"""A unit file made into the objects that the steps take, and a site into its units."""

from rtod.unit.site import Site, load_site, read_site
from rtod.unit.source import UnitSource
from rtod.unit.unit import Overrides, Unit, load_unit

__all__ = ["Overrides", "Site", "Unit", "UnitSource", "load_site", "load_unit", "read_site"]
