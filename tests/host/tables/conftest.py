import logging

import pandas as pd
import pytest

from pvheadroom_host.tables import ReadOptions, read_table


@pytest.fixture
def read(tmp_path, caplog):
    """Reads text, bytes, or columns on quarter hours from 10:00 UTC on 1 June 2024."""
    caplog.set_level(logging.INFO)

    def run(content, **given):
        if isinstance(content, dict):
            table = pd.DataFrame(content)
            times = pd.date_range("2024-06-01T10:00Z", periods=len(table), freq="15min", name="time")
            content = table.set_axis(times).to_csv()
        (tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / "data.csv", ReadOptions(**given))

    return run
