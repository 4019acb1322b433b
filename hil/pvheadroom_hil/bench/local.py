"""A gateway that the bench runs itself."""

import socket
import subprocess
import sys
from pathlib import Path

from pvheadroom.address import Address
from pvheadroom.files import write_text
from pvheadroom.gateway import install, load_config
from pvheadroom_hil.bench.site import BenchSite

_PATIENCE_S = 30.0


class LocalGateway:
    """`pvheadroom run` as a child process, inside a `with` block."""

    def __init__(self, site: BenchSite, folder: Path) -> None:
        self._site, self._folder = site, folder
        self._offset_s = 0
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.address = Address("127.0.0.1", probe.getsockname()[1])

    def __enter__(self) -> "LocalGateway":
        config = self._folder / "gateway.toml"
        self._site.write_gateway_files(self._folder, self.address)
        install(load_config(config), self._folder / "coefficients.json")
        self.step_clock(0)
        words = ["-m", "pvheadroom_hil.stepped_clock", str(self._folder / "offset"), "run", str(config)]
        with (self._folder / "log").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, *words], stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        try:
            self._process.wait(_PATIENCE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def step_clock(self, seconds: int) -> None:
        self._offset_s += seconds
        write_text(self._folder / "offset", str(self._offset_s))

    def log(self) -> list[str]:
        return (self._folder / "log").read_text(errors="replace").splitlines()
