"""A simulated plant for any unit, behind a real OPC UA server, with a stand-in for its MPC."""

NAMESPACE = "urn:example:plant"
