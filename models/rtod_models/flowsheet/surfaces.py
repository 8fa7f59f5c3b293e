"""An exchanger's geometry, and its heat transfer coefficient in W/(m² K) (Coelho 2014, 6.1.4 to 6.1.6)."""

import math
from dataclasses import dataclass
from typing import Any

from rtod_models.errors import ModelError
from rtod_models.flowsheet.streams import Stream, require_count, require_positive

STEAM_FILM = 5700.0
_TUBE = 0.01905


@dataclass(frozen=True)
class DoublePipe:
    """In metres."""

    length: float
    tube_diameter: float
    shell_diameter: float
    tubes = passes = 1
    header_volume = 0.0
    flow_exponent = 0.8

    def __post_init__(self) -> None:
        require_positive(self, "length", "tube_diameter", "shell_diameter")
        _require_room(self)

    def shell_film(self, stream: Stream) -> Any:
        """Eq. 6.12."""
        inner, outer = self.tube_diameter, self.shell_diameter
        return _film(stream, outer - inner, math.pi * (outer**2 - inner**2) / 4, 0.02 * (outer / inner) ** 0.53, 0.8)


@dataclass(frozen=True)
class ShellAndTube:
    """In metres, with `tubes` in each of one or two `passes`, on a triangular pitch of 1.25 diameters."""

    length: float
    shell_diameter: float
    tubes: float
    baffle_spacing: float
    passes: int = 2
    tube_diameter: float = _TUBE
    flow_exponent = 0.55

    def __post_init__(self) -> None:
        require_positive(self, "length", "tube_diameter", "shell_diameter", "tubes", "baffle_spacing")
        require_count(self, "passes", 1, 2)
        _require_room(self)

    @staticmethod
    def from_area(area: float, passes: int = 2) -> "ShellAndTube":
        """Eight diameters long, with 3/4-inch tubes (Appendix A). The count of tubes is not rounded."""
        if not area > 0 or passes not in (1, 2):
            raise ModelError(f"An exchanger of {area} m² and {passes} passes cannot be sized. Give an area above zero.")
        shell = (math.sqrt(3) * area * _TUBE / (2.56 * math.pi**2)) ** (1 / 3)
        return ShellAndTube(8 * shell, shell, area / (math.pi * _TUBE * 8 * shell * passes), shell / 2, passes)

    @property
    def header_volume(self) -> float:
        return 1.021 * self.shell_diameter * pass_volume(self) / self.length

    def shell_film(self, stream: Stream) -> Any:
        """Kern's method (Eq. 6.20 to 6.23)."""
        tube, pitch = self.tube_diameter, 1.25 * self.tube_diameter
        section = (pitch - tube) * self.shell_diameter * self.baffle_spacing / pitch
        return _film(stream, 1.10 * (pitch**2 - 0.917 * tube**2) / tube, section, 0.36, 0.55)


Geometry = DoublePipe | ShellAndTube


@dataclass(frozen=True)
class Anchored:
    """A coefficient `u` that is known at one pair of flows, and follows the film correlations away from them.

    `tube_share` is the tubes' part of the resistance there. Flows are through the core: in mol/s, but cooling water
    in m³/h. `area` replaces the geometry's, if a data sheet states one.
    """

    u: float
    tube_share: float
    tube_flow: float
    shell_flow: float = 1.0
    area: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "u", "tube_flow", "shell_flow", "area")
        if not 0 <= self.tube_share <= 1:
            raise ModelError(f"The tube_share is {self.tube_share:g}. Give a fraction from 0 to 1.")

    def at(self, tube_flow: Any, shell_flow: Any, exponent: float) -> Any:
        """`shell_flow` is None for condensing steam."""
        shell = 1 if shell_flow is None else (self.shell_flow / shell_flow) ** exponent
        return self.u / (self.tube_share * (self.tube_flow / tube_flow) ** 0.8 + (1 - self.tube_share) * shell)


def area_of(shape: Geometry) -> float:
    return shape.passes * shape.tubes * math.pi * shape.tube_diameter * shape.length


def pass_volume(shape: Geometry) -> float:
    return shape.tubes * math.pi * shape.tube_diameter**2 * shape.length / 4


def shell_volume(shape: Geometry) -> float:
    return math.pi * shape.shell_diameter**2 * shape.length / 4 - shape.passes * pass_volume(shape)


def correlated(shape: Geometry, tube: Stream, shell: Stream | None) -> Any:
    """Eq. 6.10 and 6.11, which are for turbulent flow. `shell` is None for condensing steam."""
    inside = _film(tube, shape.tube_diameter, pass_volume(shape) / shape.length, 0.0243, 0.8)
    return 1 / (1 / inside + 1 / (STEAM_FILM if shell is None else shape.shell_film(shell)))


def _film(stream: Stream, diameter: float, section: float, factor: float, exponent: float) -> Any:
    """The film coefficient, from Nu = factor · Re^exponent · Pr^(1/3). `section` is the area of flow in m²."""
    mixture, x, phase = stream.kind.mixture, stream.x, stream.kind.phase
    mass, viscosity, conductivity = mixture.molar_mass(x), mixture.viscosity(x, phase), mixture.conductivity(x, phase)
    reynolds = stream.flow * mass * diameter / (section * viscosity)
    prandtl = stream.cp / mass * viscosity / conductivity
    return factor * conductivity / diameter * reynolds**exponent * prandtl ** (1 / 3)


def _require_room(shape: Geometry) -> None:
    if shell_volume(shape) <= 0:
        raise ModelError(f"The tubes of this {type(shape).__name__} fill its shell. Give it a larger shell_diameter.")
