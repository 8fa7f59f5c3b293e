"""Speed and scale: python -m benchmarks.speed [PART ...]"""

from benchmarks.speed import cache, fleet, ingest
from benchmarks.speed.comparison import against_peers
from benchmarks.speed.large import networks, train
from benchmarks.speed.limit import against_the_limit
from benchmarks.support import run_parts

# A part is a function that returns results. To add one, list it here.
PARTS = {
    "peers": against_peers,
    "limit": against_the_limit,
    "cache": cache.results,
    "networks": networks,
    "train": train,
    "ingest": ingest.results,
    "fleet": fleet.results,
}

if __name__ == "__main__":
    run_parts(PARTS)
