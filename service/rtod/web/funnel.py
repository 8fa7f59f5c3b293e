"""How far cycles got, judged by the reasons for which they ended."""

from collections.abc import Mapping

from pydantic import BaseModel, Field

STOPS = {
    "data": ("no_data", "bad_data", "out_of_range", "stopped", "error"),
    "steady": ("not_steady", "settling"),
    "fit": ("poor_fit", "no_laboratory"),
    "optimum": ("unobservable", "infeasible", "solver_failed", "nothing_to_move"),
    "worthwhile": ("insignificant",),
    "handover": ("plant_moved", "no_permit", "superseded", "write_failed", "store_failed"),
}
"""The steps in order, each with the reasons that stop a cycle there."""

OPTIMISED = ("ok", *STOPS["worthwhile"], *STOPS["handover"])
RECONCILED = (*OPTIMISED, *STOPS["optimum"], *STOPS["fit"])


class Funnel(BaseModel):
    cycles: int
    passed: dict[str, int] = Field(description="By step, in order.")
    reasons: dict[str, int] = Field(description="Why the others stopped, commonest first.")


def funnel(counts: Mapping[str, int]) -> Funnel:
    """From the number of cycles with each reason. One that is not known here stops a cycle at the first step."""
    left, passed = counts.get("ok", 0), {}
    for step, reasons in reversed(STOPS.items()):
        passed[step] = left
        left += sum(counts.get(reason, 0) for reason in reasons)
    stopped = sorted((item for item in counts.items() if item[0] != "ok"), key=lambda item: (-item[1], item[0]))
    return Funnel(cycles=sum(counts.values()), passed=dict(reversed(passed.items())), reasons=dict(stopped))
