"""The scenarios, as pytest files. They name no port and no host: the `bench` fixture has those."""
