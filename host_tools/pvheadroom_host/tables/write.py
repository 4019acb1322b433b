"""From a table to a file."""

import csv
import gzip
import io
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pvheadroom.columns import spreadsheet_safe
from pvheadroom.errors import InputError
from pvheadroom.files import PathLike, replacing
from pvheadroom_host.progress import progress

_BLOCK_ROWS = 200_000


def _time_texts(microseconds: Any, unit: str) -> Any:
    stamps = pa.array(microseconds, pa.timestamp("us")).cast(pa.timestamp(unit)).cast(pa.string())
    return pc.binary_join_element_wise(pc.utf8_replace_slice(stamps, 10, 11, "T"), "Z", "")


def _cells(column: pd.Series) -> Any:
    if column.dtype.kind == "f":
        # Seven digits are more than any sensor has. Adding 0 turns -0 into 0.
        with np.errstate(over="ignore"):
            values = column.to_numpy(dtype=np.float32, na_value=np.nan) + np.float32(0)
        return pa.array(values, mask=~np.isfinite(values))
    if column.dtype.kind in "biu":
        return pa.array(column).cast(pa.int64())
    codes, words = pd.factorize(column)
    safe = pa.array([spreadsheet_safe(str(word)) or None for word in words], pa.string())
    return safe.take(pa.array(codes, mask=codes < 0))


def _write_text(table: pd.DataFrame, file: IO[bytes] | gzip.GzipFile, separator: str) -> None:
    header = io.StringIO()
    csv.writer(header, delimiter=separator, lineterminator="\n").writerow(
        ["time", *(spreadsheet_safe(str(name)) for name in table.columns)]
    )
    file.write(header.getvalue().encode())
    microseconds = table.index.as_unit("us").asi8
    unit = next(
        unit for unit, size in (("s", 10**6), ("ms", 10**3), ("us", 1)) if not (microseconds % size).any()
    )
    for start in progress(range(0, len(table), _BLOCK_ROWS), label="writing", unit="block"):
        rows = slice(start, start + _BLOCK_ROWS)
        columns = [
            _time_texts(microseconds[rows], unit),
            *(_cells(column) for _, column in table.iloc[rows].items()),
        ]
        block = pa.table(columns, names=[str(place) for place in range(len(columns))])
        for quoting in ("none", "needed"):  # "needed" quotes every text, times too
            text = pa.BufferOutputStream()
            try:
                pyarrow.csv.write_csv(
                    block,
                    text,
                    pyarrow.csv.WriteOptions(
                        include_header=False, delimiter=separator, quoting_style=quoting
                    ),
                )
            except pa.ArrowInvalid:
                continue
            file.write(text.getvalue())
            break


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """CSV, or by the name's ending TSV, gzip or Parquet. Times are UTC, and unknown is empty."""
    endings = [ending.lower() for ending in Path(path).suffixes[-2:]]
    if endings[-1:] in ([".xlsx"], [".xls"]):
        raise InputError(
            f"{path}: results are written as .csv, .tsv, .csv.gz or .parquet. Spreadsheets open CSV."
        )
    with replacing(path) as scratch:
        if endings[-1:] == [".parquet"]:
            table.rename_axis("time").reset_index().to_parquet(scratch, index=False)
            return
        with (
            gzip.open(scratch, "wb", compresslevel=3)
            if endings[-1:] == [".gz"]
            else scratch.open("wb") as file
        ):
            _write_text(table, file, "\t" if ".tsv" in endings else ",")
