"""A unit file made into the objects that the steps take, and a site into its units."""

from rtod.unit.settings import NO_OVERRIDES, Overrides
from rtod.unit.site import Site, load_site, read_site
from rtod.unit.source import UnitSource
from rtod.unit.unit import Unit, load_unit

__all__ = ["NO_OVERRIDES", "Overrides", "Site", "Unit", "UnitSource", "load_site", "load_unit", "read_site"]
