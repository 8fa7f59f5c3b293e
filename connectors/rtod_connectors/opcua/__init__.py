"""OPC UA. `rtod_connectors.opcua.source.OpcUaSource` is the client; importing it loads asyncua."""
