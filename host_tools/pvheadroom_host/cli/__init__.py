"""The commands of the laptop. `pvheadroom.cli` states what a command module holds."""
