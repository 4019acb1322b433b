"""From a table to a file."""

import pandas as pd

from pvheadroom.files import PathLike, replacing


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    with replacing(path) as scratch:
        table.to_csv(scratch, index_label="time", date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%.7g")
