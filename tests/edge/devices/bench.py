"""Stand-in devices on loopback sockets and pseudo-terminals. They share no code with the product."""

import os
import select
import socket
import struct
import threading
import time
import tty
from contextlib import suppress
from pathlib import Path

from pvheadroom.devices import parse_device, read_once
from pvheadroom.section import Section


def device(name="it", folder=Path(), **keys):
    return parse_device(Section({"name": name, **keys}, "test"), folder)


def read(**keys):
    return read_once([device(**keys)])["it"]


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return result


def words(start, *values):
    return {start + step: value & 0xFFFF for step, value in enumerate(values)}


def string(text, size):
    return list(struct.unpack(f">{size}H", text.encode().ljust(2 * size, b"\0")))


def f32(value):
    return list(struct.unpack(">HH", struct.pack(">f", value)))


def model(model_id, length, points=(), fill=0):
    """`points` maps an offset from the ID to a word or a list of words."""
    body = [model_id, length] + [fill] * length
    for offset, value in dict(points).items():
        listed = value if isinstance(value, list) else [value]
        body[offset : offset + len(listed)] = listed
    return body


def common(manufacturer="Acme", name="One"):
    return model(1, 66, {2: string(manufacturer, 16), 18: string(name, 16)})


def inverter(watts=3000, state=4, extra=()):
    """Model 103 at 50 Hz, with 400.0 V and 7.70 A on its DC side."""
    return model(103, 50, {14: [watts, 0, 5000, -2], 27: [770, -2, 4000, -1], 38: state, **dict(extra)})


def mppt(*trackers):
    """Model 160 from (label, tenths of V, hundredths of A)."""
    points = {2: [-2, -1, 0], 8: len(trackers)}
    for number, (label, volts, amperes) in enumerate(trackers):
        points[10 + 20 * number] = [number + 1, *string(label, 8), amperes, volts]
    return model(160, 8 + 20 * len(trackers), points)


def chain(*models, base=40000, end=(0xFFFF, 0)):
    return words(base, 0x5375, 0x6E53, *(word for body in models for word in body), *end)


def crc(frame):
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return frame + struct.pack("<H", value)


class Units:
    """Registers by unit. `meddle(unit, function, address, count)` may return a PDU, or b"" for silence."""

    def __init__(self, holding=None, inputs=None, unit=1):
        self.holding, self.inputs = {unit: holding or {}}, {unit: inputs or {}}
        self.requests = []
        self.meddle = lambda *request: None
        self.wrap = lambda frame: frame
        self.delay = lambda *request: 0

    def answer(self, unit, pdu):
        request = (unit, *struct.unpack(">BHH", pdu))
        _, function, address, count = request
        self.requests.append(request)
        if (special := self.meddle(*request)) is not None:
            return special, self.delay(*request)
        if unit not in self.holding:
            return b"", 0
        table = (self.holding if function == 3 else self.inputs).get(unit, {})
        values = [table.get(address + step) for step in range(count)]
        if None in values:
            return bytes((function | 0x80, 2)), self.delay(*request)
        return struct.pack(f">BB{count}H", function, 2 * count, *values), self.delay(*request)


class TcpDevice(Units):
    def __init__(self, *tables, port=0, rtu=False, **keys):
        super().__init__(*tables, **keys)
        self._listener = socket.create_server(("127.0.0.1", port))
        self._rtu = rtu
        self.port = self._listener.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self.connections = []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                self.connections.append(connection := self._listener.accept()[0])
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection):
        def send(frame):
            with suppress(OSError):
                connection.sendall(self.wrap(frame))

        with connection, suppress(OSError):
            while request := connection.recv(8 if self._rtu else 12, socket.MSG_WAITALL):
                unit, asked = (request[0], request[1:6]) if self._rtu else (request[6], request[7:])
                pdu, delay = self.answer(unit, asked)
                body = bytes((unit,)) + pdu
                frame = crc(body) if self._rtu else request[:4] + struct.pack(">H", len(body)) + body
                if pdu and delay:
                    timer = threading.Timer(delay, send, (frame,))
                    timer.daemon = True
                    timer.start()
                elif pdu:
                    send(frame)

    def hang_up(self):
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.hang_up()


class Terminal:
    """A pseudo-terminal behind the link `path`. `respond(bytes)` gets what the gateway sends."""

    def __init__(self, path, respond=lambda data: None):
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        self.path = Path(path)
        self.path.symlink_to(os.ttyname(self._far))
        self.address = str(path)
        self._open = True
        self._thread = threading.Thread(target=self._serve, args=(respond,), daemon=True)
        self._thread.start()

    def _serve(self, respond):
        while self._open:
            if select.select([self._near], [], [], 0.02)[0]:
                respond(os.read(self._near, 256))

    def send(self, data):
        os.write(self._near, data)

    def close(self):
        if self._open:
            self._open = False
            self._thread.join()
            self.path.unlink()
            os.close(self._near)
            os.close(self._far)


class RtuDevice(Units):
    """Answers in order, as a device on a bus does: a delayed reply holds back the next."""

    def __init__(self, path, *tables, **keys):
        super().__init__(*tables, **keys)
        self.echo = False
        self._terminal = Terminal(path, self._respond)
        self.address, self.close = self._terminal.address, self._terminal.close

    def _respond(self, data):
        for start in range(0, len(data), 8):
            request = data[start : start + 8]
            assert crc(request[:6]) == request
            if self.echo:
                self._terminal.send(request)
            pdu, delay = self.answer(request[0], request[1:6])
            time.sleep(delay)
            if pdu:
                self._terminal.send(self.wrap(crc(request[:1] + pdu)))
