"""Scheme D of Coelho (2014) as an RTO problem. The thesis has none: this one is assumed.

With four fixed targets the other schemes have no freedom. D has a spare exchanger, E2, which is given a bypass.
"""

from rtod_models import Model
from rtod_models.heat_network.schemes import flowsheet

# Each exchanger's closed form needs this multiple of its published U to meet the design point.
_CLOSED_FORMS = {"E1": 0.991, "E2": 0.990, "E3": 0.937, "E4": 2.072, "E5": 2.058}


def build(distributed: bool = False) -> Model:
    """With `distributed`, each exchanger is 30 cells that hold heat, and so a plant that differs from the model."""
    if distributed:
        sheet = flowsheet("D", stages=False)
    else:
        sheet = flowsheet("D", cells=0, calibration=_CLOSED_FORMS, stages=False)
    return sheet.build(rename={"feed.flow": "feed_flow", "feed.temperature": "feed_temperature"})
