"""Keeps the store under its cap: old rows go to one a minute, then to one a quarter hour, then away.

Rows are picked, not averaged. The mean of two operating points does not lie on the I-V curve, and a picked
row keeps its own flags and revision.
"""

import sqlite3

from pvheadroom.outputs.store.schema import FIRST_IN_STEP, THINNED_STEPS_S

_TIER_SHARE = 0.25  # of all rows, for each thinned tier; the newest half stays at the full rate
_MOST_BLOCK_BYTES = 2**18


def used_bytes(database: sqlite3.Connection) -> int:
    pages, free, size = (
        database.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)


def thin_once(database: sqlite3.Connection) -> bool:
    """Thin or drop one block of the tier that has outgrown its share. False if there is nothing to thin."""
    tiers = database.execute("SELECT step_s, last_id, row_count FROM tiers ORDER BY 1").fetchall()
    if tuple(tier[0] for tier in tiers) != THINNED_STEPS_S or any(
        type(n) is not int for t in tiers for n in t
    ):
        raise sqlite3.DatabaseError("its table of tiers makes no sense")
    minutes, quarters = tiers
    newest = database.execute("SELECT max(id) FROM samples").fetchone()[0] or 0
    total = newest - minutes[1] + minutes[2] + quarters[2]
    if total < 2:
        return False
    block = max(1, min(total // 32, _MOST_BLOCK_BYTES * total // used_bytes(database)))
    if quarters[2] > _TIER_SHARE * total:
        source, target, after, until = quarters, None, 0, quarters[1]
    elif minutes[2] > _TIER_SHARE * total:
        source, target, after, until = minutes, quarters, quarters[1], minutes[1]
    else:  # the newest row stays, or its id would be used again
        source, target, after, until = None, minutes, minutes[1], newest - 1

    taken, last = database.execute(
        "SELECT count(*), max(id) FROM (SELECT id FROM samples WHERE id > ? AND id <= ? ORDER BY id LIMIT ?)",
        (after, until, block),
    ).fetchone()
    if not taken:
        return False
    span = {"after": after, "last": last}
    in_block = "FROM samples WHERE id > :after AND id <= :last"
    kept = []
    if target:
        picking = {**span, "step_ms": target[0] * 1000}
        kept = database.execute(f"SELECT * {in_block} AND {FIRST_IN_STEP}", picking).fetchall()
        database.execute(
            "UPDATE tiers SET last_id = ?, row_count = row_count + ? WHERE step_s = ?",
            (last, len(kept), target[0]),
        )
    if source:
        database.execute("UPDATE tiers SET row_count = row_count - ? WHERE step_s = ?", (taken, source[0]))
    if len(kept) < taken:
        # Deleting around the kept rows would leave their pages two thirds empty.
        database.execute(f"DELETE {in_block}", span)
        database.executemany("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?)", kept)
    return True
