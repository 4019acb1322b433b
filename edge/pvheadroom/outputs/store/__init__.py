"""The gateway's log: one SQLite file of readings and estimates. docs/reference/formats.md specifies it."""
