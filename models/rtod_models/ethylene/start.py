"""The bank's cold start: guess the recycles, mix the headers, and integrate each coil."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from rtod_models.ethylene import flowsheet
from rtod_models.ethylene.coil import Coil, key
from rtod_models.ethylene.furnace import PASSES, coil_feed, start_furnace
from rtod_models.ethylene.integration import Integration

_RECYCLED = {"ethane": ("ethane", 0.55), "propane": ("propane", 0.12), "butane": ("propane", 0.06)}
"""Each recycle as a share of a fresh feed."""


class ColdStart:
    def __init__(self, coil: Coil, on_header: Mapping[str, Sequence[str]], recycle: bool) -> None:
        self._coil, self._on_header, self._recycle = coil, on_header, recycle

    def __call__(self, known: Mapping[str, float]) -> dict[str, float]:
        guesses = {} if self._recycle else self._flows_from_passes(known)
        known = dict(known, **guesses)
        for kind in self._on_header:  # With almost no fresh feed, an optimiser has to add some.
            usual = sum(_own(known, name)["usual_feed"] for name in self._on_header[kind])
            known[f"fresh_{kind}"] = max(known[f"fresh_{kind}"], usual / 10)
        headers = {kind: _fresh_feed(known, kind) for kind in self._on_header}
        if self._recycle:
            recycles = {name: share * known[f"fresh_{kind}"] for name, (kind, share) in _RECYCLED.items()}
            guesses |= {f"{name}_recycle": flow for name, flow in recycles.items()}
            crossing = {"ethane": known["ethane_to_propane"], "propane": known["propane_to_ethane"]}
            headers = flowsheet.mix_headers(headers, recycles, crossing)

        factors = {name: known[name] for name in self._coil.network.factors}
        for kind, names in self._on_header.items():
            n_in, furnaces = flowsheet.moles_per_kg(headers[kind]), {name: _own(known, name) for name in names}
            extra = sum(own["online"] * own["count"] * own.get("extra_feed", 0.0) for own in furnaces.values())
            running = sum(own["online"] * own["count"] for own in furnaces.values())
            base = (sum(headers[kind].values()) - extra) / running
            guesses |= {f"{kind}_header.moles[{key(name)}]": n for name, n in n_in.items()}
            guesses[f"{kind}_header.feed_per_furnace"] = base
            n_in = dict.fromkeys(self._coil.network.molecules, 0.0) | n_in
            for name, own in furnaces.items():
                own["feed"] = coil_feed(own, base + own.get("extra_feed", 0.0))
                guesses |= {f"{name}.{k}": v for k, v in start_furnace(self._integration, own, n_in, factors).items()}
        return guesses

    @cached_property
    def _integration(self) -> Integration:
        return Integration(self._coil)

    def _flows_from_passes(self, known: Mapping[str, float]) -> dict[str, float]:
        """A fresh feed that has no meter of its own is what its furnaces' passes show."""
        flows = {}
        for kind, names in self._on_header.items():
            running = [own for name in names if (own := _own(known, name))["online"]]
            if running and all("pass_flow" in own for own in running):
                feeds = [own["count"] * PASSES * own["pass_flow"] / (1 + own["dilution"]) / 1000 for own in running]
                flows[f"fresh_{kind}"] = sum(feeds)
        return flows


def _own(known: Mapping[str, float], part: str) -> dict[str, float]:
    return {name.removeprefix(f"{part}."): value for name, value in known.items() if name.startswith(f"{part}.")}


def _fresh_feed(known: Mapping[str, float], kind: str) -> flowsheet.Stream:
    percent = {name: known[f"fresh_{kind}_{key(name)}"] for name in flowsheet.IMPURITIES[kind]}
    flow = known[f"fresh_{kind}"] - known[f"{kind}_refused"] + known[f"{kind}_added"]
    return flowsheet.fresh_feed(kind, flow, percent)
