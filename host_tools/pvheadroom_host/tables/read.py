"""From a file to a table."""

import pandas as pd

from pvheadroom.columns import reading_name
from pvheadroom.errors import InputError
from pvheadroom.files import PathLike
from pvheadroom_host.tables.options import ReadOptions


def read_plain(path: PathLike, options: ReadOptions | None = None) -> pd.DataFrame:
    """A file without times, such as a list of plants: numbers where a whole column is numbers, else text."""
    try:
        return pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error


def read_table(
    path: PathLike, options: ReadOptions | None = None, *, estimates: bool = False
) -> pd.DataFrame:
    """Every numeric column of a time series. Of a gateway's export: its readings, or its `estimates`."""
    table = read_plain(path)
    headers = list(table.columns)
    table.index = pd.DatetimeIndex(pd.to_datetime(table.pop("time"), utc=True, format="ISO8601"))
    if "revision" in headers and not estimates:
        table = pd.DataFrame({name: table[stored] for stored in table if (name := reading_name(stored))})
    table = table.drop(columns="flags", errors="ignore").select_dtypes("number").astype(float)
    table = table[~table.index.duplicated()].sort_index()
    table.attrs = {"path": str(path), "headers": headers}
    return table
