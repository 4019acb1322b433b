"""The system's OpenSSH as the transport.

The remote command is always one of a few constants. Whatever differs between gateways goes over stdin.
"""

import json
import shlex
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from pvheadroom.errors import InputError
from pvheadroom.gateway.remote import GREETING, PROTOCOL
from pvheadroom.section import Section
from pvheadroom_host.fleet.inventory import Member
from pvheadroom_host.fleet.outcome import Unreachable

_SSH_FAILED = 255
_NOT_FOUND = 127
_MOST_LINE_BYTES = 32 * 2**20
_SILENCE_S = 300.0
# Only root and the service's user can read the configuration; another login goes through sudo.
_REMOTE = (
    'read -r folder; config=$folder/gateway.toml; sudo=; [ -e "$config" ] && [ ! -r "$config" ] '
    '&& sudo="sudo -n"; exec $sudo "$folder/venv/bin/pvheadroom" remote "$config"'
)
_OPTIONS = (
    "BatchMode=yes",
    "ClearAllForwardings=yes",
    "Compression=yes",
    "ForwardAgent=no",
    "ForwardX11=no",
    "RemoteCommand=none",
    "ServerAliveCountMax=3",
    "ServerAliveInterval=15",
)


@dataclass(frozen=True)
class Ssh:
    """`config` stands in for ~/.ssh/config. A changed host key is refused even with `accept_new_hosts`."""

    config: Path | None = None
    accept_new_hosts: bool = False
    connect_timeout_s: int = 10

    def __post_init__(self) -> None:
        if not shutil.which("ssh"):
            raise InputError("The program ssh is missing. Install OpenSSH's client.")
        if self.config and not Path(self.config).is_file():
            raise InputError(f"{self.config}: there is no such ssh configuration file.")

    def request(self, member: Member, action: str, **fields: Any) -> Iterator[Section]:
        """The lines of `pvheadroom remote`'s reply."""
        asked = json.dumps({"protocol": PROTOCOL, "action": action, "site": member.site.name, **fields})
        payload = [f"{member.folder}\n{asked}\n".encode()]
        return self.call(member.host, member.port, _REMOTE, payload, _SILENCE_S + fields.get("watch_s", 0))

    def call(
        self, destination: str, port: int | None, script: str, payload: Iterable[bytes], silence_s: float
    ) -> Iterator[Section]:
        """Run a constant shell script there, and yield its reply up to the line that has "done"."""
        options = (
            *_OPTIONS,
            f"ConnectTimeout={self.connect_timeout_s:d}",
            f"StrictHostKeyChecking={'accept-new' if self.accept_new_hosts else 'yes'}",
        )
        command = ["ssh", "-T", *(f"-o{option}" for option in options)]
        command += ["-F", str(self.config)] if self.config else []
        command += ["-p", f"{port:d}"] if port else []
        command += ["--", destination, f"sh -c {shlex.quote(script)}"]
        pipe = subprocess.PIPE
        with (
            tempfile.TemporaryFile() as errors,
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors) as process,
        ):
            feeder = threading.Thread(target=_feed, args=(process.stdin, payload), daemon=True)
            feeder.start()
            try:
                for message in _messages(process, silence_s):
                    if "error" in message:
                        raise InputError(message.text("error"))
                    yield message
                    if "done" in message:
                        with suppress(subprocess.TimeoutExpired):
                            process.wait(5)
                        return
                status = process.wait()
            finally:
                process.kill()
                feeder.join()
            errors.seek(max(0, errors.seek(0, 2) - 4096))
            raise _failure(status, errors.read().decode(errors="replace"), script)


def _feed(stdin: IO[bytes], payload: Iterable[bytes]) -> None:
    with suppress(OSError), stdin:  # if the other end has gone, its exit status says why
        for part in payload:
            stdin.write(part)


def _messages(process: "subprocess.Popen[bytes]", silence_s: float) -> Iterator[Section]:
    assert process.stdout
    greeted = False
    while True:
        timer = threading.Timer(silence_s, process.kill)
        timer.daemon = True
        timer.start()
        line = process.stdout.readline(_MOST_LINE_BYTES)
        timer.cancel()
        if not line.endswith(b"\n"):
            if len(line) == _MOST_LINE_BYTES:
                raise InputError("The gateway's reply is too long to be pvheadroom's.")
            return
        if greeted:
            try:
                message: Mapping[str, Any] = json.loads(line)
            except (ValueError, RecursionError):
                raise InputError(f"The gateway's reply is not pvheadroom's: {line!r:.60}.") from None
            yield Section(message, "The gateway's reply")
        greeted = greeted or line.strip() == GREETING.encode()


def _failure(status: int, errors: str, script: str) -> Exception:
    lines = [line.strip() for line in errors.splitlines() if line.strip()]
    said = lines[-1] if lines else "the connection ended without an answer"
    if status < 0:
        return Unreachable("the gateway fell silent, or ssh was killed")
    if "IDENTIFICATION HAS CHANGED" in errors:
        return Unreachable(
            "its host key has changed. If you know why, remove the old one with `ssh-keygen -R`."
        )
    if "Host key verification failed" in errors:
        return Unreachable("its host key is not known. Log in once with ssh, or give --accept-new-hosts.")
    if status == _SSH_FAILED:
        return Unreachable(said.removeprefix("ssh: "))
    if "sudo" in said:
        return InputError(f"This login needs sudo without a password ({said}). Or log in as root.")
    if status == _NOT_FOUND and script == _REMOTE:
        return InputError(f"pvheadroom is not installed there ({said}). Run `fleet init`.")
    if status == _NOT_FOUND:
        return InputError(f"Its Python was not found ({said}). Install it, or set python in the inventory.")
    return InputError(said)
