"""From pulled logs to the files that `push` delivers."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from pvheadroom.coefficients import Coefficients, Model, save_coefficients
from pvheadroom.errors import InputError
from pvheadroom.files import read_bytes
from pvheadroom_host.fleet.drift import drift
from pvheadroom_host.fleet.inventory import Inventory, Member
from pvheadroom_host.fleet.outcome import Outcome
from pvheadroom_host.fleet.workers import run_jobs
from pvheadroom_host.fleet.workspace import Shelf, stated_identity
from pvheadroom_host.progress import progress

if TYPE_CHECKING:
    import pandas as pd

    from pvheadroom_host.fleet.fitting import Job, Trained, Verdict

_MOST_DAY_BYTES = 2**30


def train(inventory: Inventory, *, workers: int | None = None, scheduler: str | None = None) -> list[Outcome]:
    """Fit every model that each gateway's log allows, on `workers` local processes or at a Dask `scheduler`.

    A script that calls this needs the usual `if __name__ == "__main__":` guard of multiprocessing.
    """
    from pvheadroom_host.fleet.fitting import train_one  # here, so that the other commands need no pandas

    members = {member.name: member for member in inventory.chosen}
    outcomes: dict[str, Outcome] = {}

    def jobs() -> Iterator[tuple[str, "Job"]]:
        for name, member in members.items():
            try:
                shelf = Shelf(inventory, member)
                if shelf.days() or (
                    shelf.installed.exists() and drift(member, shelf.installed_coefficients())
                ):
                    yield name, _job(inventory, member)
                    continue
                outcomes[name] = Outcome(name, "no data", "run `fleet pull` first")
            except (InputError, OSError) as error:
                outcomes[name] = Outcome(name, "failed", str(error))

    results = run_jobs(train_one, jobs(), workers, scheduler)
    for name, result in progress(results, label="training", total=len(members), unit="gateway"):
        try:
            if isinstance(result, BaseException):
                raise InputError(str(result) if isinstance(result, InputError) else repr(result))
            outcomes[name] = _shelve(Shelf(inventory, members[name]), members[name], result)
        except (InputError, OSError) as error:
            outcomes[name] = Outcome(name, "failed", str(error))
    return [outcomes[name] for name in members]


def read_log(inventory: Inventory, gateway: str) -> "pd.DataFrame":
    """The readings that `train` uses for this gateway, as a table for any fit or study."""
    from pvheadroom_host.fleet.fitting import log_table

    for member in inventory.members:
        if member.name == gateway and (days := _days(inventory, Shelf(inventory, member))):
            return log_table(days)
    raise InputError(f"There is no log of a gateway called {gateway!r}. Check the name, and pull first.")


def _days(inventory: Inventory, shelf: Shelf) -> dict[str, bytes]:
    return {str(file): read_bytes(file, _MOST_DAY_BYTES) for file in shelf.days()[-inventory.train_days :]}


def _job(inventory: Inventory, member: Member) -> "Job":
    from pvheadroom_host.fleet.fitting import Job, load_modules

    shelf = Shelf(inventory, member)
    installed = shelf.installed_coefficients()
    return Job(
        member.site,
        member.models,
        member.arrays,
        load_modules(member.arrays),
        installed,
        drift(member, installed),
        _days(inventory, shelf),
        inventory.holdout_days,
        member.netload_method,
        member.forecast_horizon_s,
    )


def _shelve(shelf: Shelf, member: Member, trained: "Trained") -> Outcome:
    installed = shelf.installed_coefficients()
    improved = Coefficients(trained.models).checksum != Coefficients(installed.models).checksum
    revision = _write(shelf, member, trained.models) if improved else None
    if not improved and shelf.trained.exists() and _identity(shelf.trained) != shelf.installed_identity():
        _retire(shelf)  # the newer rows no longer speak for it
    facts = {
        "revision": revision,
        "rows": trained.rows,
        "cpu_seconds": round(trained.cpu_seconds, 2),
        "models": [verdict._asdict() for verdict in trained.verdicts],
    }
    restated = [
        f"{name} now follows the inventory" if name in trained.models else f"{name} removed"
        for name in drift(member, installed)
    ]
    detail = "; ".join([*restated, *map(_verdict_text, trained.verdicts)]) or "the log has nothing to fit"
    return Outcome(member.name, "trained" if improved else "unchanged", detail, facts)


def _identity(path: Path) -> tuple[int, str]:
    with suppress(InputError):
        return stated_identity(path) or (0, "")
    return 0, ""


def _write(shelf: Shelf, member: Member, models: Mapping[str, Model]) -> int:
    """A number that was ever given to other content is not used again, even after a rollback."""
    installed, trained, superseded = map(_identity, (shelf.installed, shelf.trained, shelf.superseded))
    if trained[0] > installed[0] and Coefficients(models, member.site, trained[0]).checksum == trained[1]:
        return trained[0]
    revision = 1 + max(installed[0], trained[0], superseded[0])
    _retire(shelf)
    save_coefficients(Coefficients(models, member.site, revision), shelf.trained)
    return revision


def _retire(shelf: Shelf) -> None:
    shelf.signature.unlink(missing_ok=True)
    if shelf.trained.exists():
        shelf.trained.replace(shelf.superseded)


def _verdict_text(verdict: "Verdict") -> str:
    errors = " -> ".join(
        f"{error:.3g}{verdict.unit}" for error in (verdict.old_error, verdict.new_error) if error is not None
    )
    return f"{verdict.model} {verdict.decision}" + (
        f" ({errors})" if errors and verdict.decision != "same" else ""
    )
