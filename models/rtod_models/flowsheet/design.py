"""One way to build and control a heat-exchanger network, for `rtod designs` to compare with others."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import networkx as nx

from rtod_models.errors import ModelError, suggest
from rtod_models.flowsheet.control import PI, Valve
from rtod_models.flowsheet.sheet import Flowsheet

_PATTERN_WEIGHTS = {1: 1.0, 2: 0.5, 3: 0.25, 4: 0.0}


@dataclass(frozen=True)
class Design:
    """`flowsheet` has every loop open, and a name for each stream whose final temperature matters.

    `weights` gives each of those how much it is disturbed and how precisely it must be held, from 0 to 1. `controls`
    close the loops. `spans` are the sizes of the settings that they move, by which effort is judged. `process` names
    the units that are taken out to isolate the network. `upset` is the closed-loop test, and `pulse` the open-loop one:
    inputs and parameters by the second at which they change.
    """

    flowsheet: Flowsheet
    weights: Mapping[str, tuple[float, float]]
    controls: Mapping[str, Valve | PI]
    spans: Mapping[str, float]
    upset: Mapping[float, Mapping[str, float]]
    seconds: float
    process: Sequence[str] = ()
    pulse: Mapping[float, Mapping[str, float]] = field(default_factory=dict)


def patterns(sheet: Flowsheet) -> dict[str, dict[str, int]]:
    """The fewest transfers that lead from each named stream's start to each one's end, going only downstream.

    1 is the same stream or one transfer, and 4 is more than three or no path (Coelho 2014, Table 3.2).
    """
    graph = nx.DiGraph()
    graph.add_nodes_from(sheet.links)
    for first in sheet.links:
        for second in (link for link in sheet.links if link.source == first.target):
            stays = sheet.units[first.target].passes_through and first.inlet == second.outlet
            named = any(first in links and second in links for links in sheet.routes.values())
            graph.add_edge(first, second, weight=0 if stays or named else 1)
    reach = {name: nx.single_source_dijkstra_path_length(graph, links[0]) for name, links in sheet.routes.items()}
    return {
        start: {end: int(min(max(reach[start].get(links[-1], math.inf), 1), 4)) for end, links in sheet.routes.items()}
        for start in sheet.routes
    }


def structural_index(sheet: Flowsheet, weights: Mapping[str, tuple[float, float]]) -> float:
    """1 if no stream can disturb another, and 0 if all are linked directly (after Huang and Fan; Eq. 3.7)."""
    for name in weights.keys() - sheet.routes.keys():
        raise ModelError(f'No stream is named "{name}". {suggest(name, sheet.routes)}')
    found = patterns(sheet)
    pairs = {(i, j): weights[i][0] * weights[j][1] for i in weights for j in weights if i != j}
    spread = sum(weight * _PATTERN_WEIGHTS[found[i][j]] for (i, j), weight in pairs.items())
    return 1 - spread / total if (total := sum(pairs.values())) else 1.0
