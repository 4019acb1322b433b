"""Modbus RTU and a line sensor, on a serial port or on a pseudo-terminal that stands in for one."""

import math
import os
import select
import termios
import tty
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

import serial

from pvheadroom.errors import InputError
from pvheadroom_hil.rig.faults import Fault
from pvheadroom_hil.rig.link import Link
from pvheadroom_hil.rig.modbus import Unit
from pvheadroom_hil.rig.playback import Playback

_FRAME_GAP_S = 0.05  # far above 3.5 characters, as USB adapters deliver a frame in bursts
_LONGEST_FRAME = 256
_PROBE_MISSING = -127.0  # what Arduino's DS18B20 library prints


class SerialPort:
    """The simulator's end of a serial line.

    A path in /dev is a port, opened at 8N1. Any other path becomes a link to a new pseudo-terminal. Like a
    name in /dev/serial/by-id, the link goes when the port is unplugged and comes back with it.
    """

    def __init__(self, path: str | Path, baud: int = 9600) -> None:
        self.path, self.baud = Path(path).absolute(), baud
        self.pseudo = not self.path.is_relative_to("/dev") or self.path.is_relative_to("/dev/shm")
        self._held = ExitStack()

    def open(self) -> None:
        with ExitStack() as held:
            try:
                self._descriptor = self._pseudo_terminal(held) if self.pseudo else self._adapter(held)
            except (OSError, termios.error) as error:
                reason = os.strerror(error.args[0]) if isinstance(error.args[0], int) else error
                raise InputError(f"{self.path}: cannot serve on it: {reason}. Name another port.") from error
            os.set_blocking(self._descriptor, False)
            self._held = held.pop_all()

    def _adapter(self, held: ExitStack) -> int:
        return held.enter_context(serial.Serial(str(self.path), self.baud, exclusive=True)).fileno()

    def _pseudo_terminal(self, held: ExitStack) -> int:
        ours, theirs = os.openpty()
        held.callback(os.close, ours)
        held.callback(os.close, theirs)  # kept open, or our end fails whenever the client closes its own
        tty.setraw(theirs)
        if self.path.is_symlink() and (not self.path.exists() or self.path.samefile(os.ttyname(theirs))):
            self.path.unlink()  # left by a simulator that was killed
        self.path.symlink_to(os.ttyname(theirs))
        held.callback(self.path.unlink, missing_ok=True)
        return ours

    def close(self) -> None:
        self._held.close()

    def read(self, timeout_s: float) -> bytes:
        """What has arrived; nothing if the line stayed quiet."""
        waiting = select.poll()
        waiting.register(self._descriptor, select.POLLIN)
        with suppress(OSError):
            if waiting.poll(1000 * timeout_s) and (received := os.read(self._descriptor, 4096)):
                return received
        return b""

    def write(self, data: bytes) -> None:
        with suppress(OSError):  # as on a wire, what nobody reads is lost
            os.write(self._descriptor, data)


class SerialLink(Link):
    def __init__(self, port: SerialPort) -> None:
        super().__init__()
        self.port = port

    def _open(self) -> None:
        self.port.open()

    def _close(self) -> None:
        self.port.close()


def crc16(data: bytes) -> bytes:
    """The two bytes that end an RTU frame (Modbus over Serial Line 1.02, section 6.2.2)."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return crc.to_bytes(2, "little")


class RtuLink(SerialLink):
    """Units on one RS-485 bus."""

    def __init__(self, units: Mapping[int, Unit], port: SerialPort) -> None:
        super().__init__(port)
        self.units = units
        self._held: dict[int, bytes] = {}

    def _serve(self) -> None:
        frame = b""
        while not self._ending.is_set():
            received = self.port.read(_FRAME_GAP_S)
            frame = (frame + received)[-_LONGEST_FRAME:] if received else b""
            # Requests pile up while this thread is held back. Only the last read is still awaited.
            for request in (frame, frame[-8:]):
                if len(request) >= 4 and crc16(request[:-2]) == request[-2:]:
                    self._answer(request[0], request[1:-2])
                    frame = b""
                    break

    def _answer(self, number: int, request: bytes) -> None:
        if (unit := self.units.get(number)) is None:
            return
        fault = unit.fault
        frame = bytes([number]) + unit.answer(request, fault)
        frame += crc16(frame)
        if fault is Fault.LATE:
            self._ending.wait(unit.late_s)
        elif fault is Fault.CUT:
            frame = frame[: len(frame) // 2]
        elif fault is Fault.BAD_CRC:
            frame = frame[:-1] + bytes([frame[-1] ^ 1])
        held = self._held.pop(number, b"")
        if fault is Fault.BEHIND:
            frame, self._held[number] = held, frame
        if fault is not Fault.SILENCE:
            self.port.write(frame)


class LineSensor(SerialLink):
    """Prints the module temperature of the first field in °C, a line at a time, as an Arduino would."""

    def __init__(self, playback: Playback, port: SerialPort, period_s: float = 0.2) -> None:
        super().__init__(port)
        self.fault: Fault | None = None
        self._playback, self._period_s = playback, period_s

    def _serve(self) -> None:
        while not self._ending.wait(self._period_s):
            self.port.write(self._line(self.fault))

    def _line(self, fault: Fault | None) -> bytes:
        value = next(iter(self._playback.now().inverters.values())).trackers[0].temp_module
        if fault is Fault.NIGHT or math.isnan(value):
            value = _PROBE_MISSING
        line = f"{value:.2f}\r\n".encode()
        if fault is Fault.SILENCE:
            return b""
        if fault is Fault.CUT:
            return line[:1]
        return b"\xfe" + line[1:] if fault is Fault.BAD_CRC else line
