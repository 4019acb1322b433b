"""Where rows go: the store, MQTT, a SunSpec Modbus server and HTTP."""

from pvheadroom.outputs.config import OutputsConfig, parse_outputs
from pvheadroom.outputs.hub import Outputs
from pvheadroom.outputs.snapshot import Snapshot

__all__ = ["Outputs", "OutputsConfig", "Snapshot", "parse_outputs"]
