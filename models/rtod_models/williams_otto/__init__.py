"""The Williams-Otto reactor, the usual benchmark of RTO with a model of the wrong structure."""
