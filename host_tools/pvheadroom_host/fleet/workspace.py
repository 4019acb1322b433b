"""What the laptop keeps of the fleet: plain files under work_dir, each replaced whole."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pvheadroom.coefficients import Coefficients, load_coefficients
from pvheadroom.errors import InputError
from pvheadroom.files import read_json, write_text
from pvheadroom.section import Section
from pvheadroom_host.fleet.inventory import Inventory, Member

FORMAT = 1


def read_record(path: Path) -> Section:
    """An absent record is an empty one."""
    record = Section(read_json(path) if path.exists() else {}, str(path))
    record.integer("format", FORMAT, low=1, high=FORMAT)
    return record


def write_record(path: Path, **fields: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, json.dumps({"format": FORMAT, **fields}, indent=2) + "\n")


def stated_identity(path: Path) -> tuple[int, str] | None:
    """The revision and checksum that a coefficient file states, unverified; None if there is no such file."""
    if not path.exists():
        return None
    document = Section(read_json(path), str(path))
    return document.integer("revision"), document.text("checksum")


class Shelf:
    """The files of one gateway."""

    def __init__(self, inventory: Inventory, member: Member) -> None:
        self.folder = inventory.work_dir / "gateways" / member.name
        self.log = self.folder / "log"
        self.cursor = self.folder / "cursor.json"
        self.installed = self.folder / "installed.json"  # as last heard from the gateway
        self.trained = self.folder / "coefficients.json"  # what `push` delivers
        self.superseded = self.folder / "superseded.json"
        self.signature = self.folder / "coefficients.json.sig"

    def days(self) -> list[Path]:
        return sorted(self.log.glob("????-??-??.csv.gz"))

    def installed_identity(self) -> tuple[int, str] | None:
        try:
            return stated_identity(self.installed)
        except InputError:  # damaged on the gateway, and copied as it was
            return None

    def installed_coefficients(self) -> Coefficients:
        return load_coefficients(self.installed) if self.installed_identity() else Coefficients()

    def finish(self, reply: Iterable[Section]) -> Section:
        """The outcome in a reply's last line. That line also shows what is installed, which is noted."""
        *_, last = reply
        if "installed" not in last:
            self.installed.unlink(missing_ok=True)
        else:
            text = last.text("installed")
            if not self.installed.exists() or self.installed.read_bytes() != text.encode():
                self.folder.mkdir(parents=True, exist_ok=True)
                write_text(self.installed, text)
        return last.section("done")
