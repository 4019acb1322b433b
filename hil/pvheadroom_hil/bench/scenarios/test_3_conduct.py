"""Over the whole run."""

from pvheadroom_hil.bench.bench import Bench


def test_never_writes(bench: Bench) -> None:
    """Whatever went before, the gateway has asked no device to write."""
    for name, unit in bench.site.units.items():
        assert unit.requests, f"{name} was never asked anything."
        assert not unit.writes, f"{name} got {unit.writes} requests to write."
