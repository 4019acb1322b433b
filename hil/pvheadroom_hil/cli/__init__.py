"""The commands that simulate. `pvheadroom.cli` states what a command module holds."""
