"""Publishes rows to an MQTT broker. Nothing is queued for a broker that is away or slow: the store has it."""

import json
import logging
import math
import os
import ssl
import sys
import threading
import time
import zlib
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from pvheadroom.errors import InputError
from pvheadroom.files import read_bytes, read_toml
from pvheadroom.outputs.config import MqttConfig
from pvheadroom.outputs.home_assistant import discovery, slug
from pvheadroom.outputs.snapshot import Snapshot, document
from pvheadroom.section import Section

log = logging.getLogger(__name__)

_KEEPALIVE_S = 30
_MOST_RECONNECT_S = 15
_GOODBYE_S = 1.0
_TRIAL_S = 5.0


def _credentials(path: Path) -> tuple[str, str | None]:
    section = Section(read_toml(path), str(path))
    username = section.text("username")
    password = section.value("password") if "password" in section else None
    if not isinstance(password, str | None):  # the usual message would show it
        raise InputError(f"{path}: password must be text in quotes.")
    section.finish()
    return username, password


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    for path in filter(None, (config.ca_file, config.cert_file, config.key_file)):
        read_bytes(path)  # ssl would not say which file is missing
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except ssl.SSLError as error:
        raise InputError(f"{config.ca_file}: holds no certificate in PEM format.") from error
    if config.cert_file:
        try:
            context.load_cert_chain(config.cert_file, config.key_file, password="")
        except ssl.SSLError as error:
            raise InputError(
                f"{config.cert_file}: cannot use it. It needs a PEM certificate and the matching key, "
                "without a passphrase."
            ) from error
    return context


class _Client(Client):
    """paho's thread ends with an exception when the peer does not speak MQTT. This one starts over."""

    def loop_forever(self, timeout: float = 1.0, retry_first_connection: bool = False) -> MQTTErrorCode:
        while True:
            try:
                return super().loop_forever(timeout, retry_first_connection)
            except Exception:
                if self.on_connect_fail:
                    self.on_connect_fail(self, None)
            time.sleep(_MOST_RECONNECT_S)


def make_client(config: MqttConfig, client_id: str) -> Client:
    client = _Client(CallbackAPIVersion.VERSION2, client_id)
    if config.credentials_file:
        client.username_pw_set(*_credentials(config.credentials_file))
    if config.tls:
        client.tls_set_context(_tls_context(config))
    return client


def _refusal(reason: object) -> str:
    return f"refused: {reason}; check credentials_file"


def _no_connection(error: BaseException | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        why = f"its certificate is not trusted ({error.verify_message}); check ca_file and the clock"
    elif isinstance(error, OSError):
        why = error.strerror or str(error)
    else:
        why = "it does not speak MQTT"
    return f"cannot connect: {why}"


def broker_fault(config: MqttConfig) -> str:
    """Log in once and publish nothing. Why that failed, or ""."""
    client = make_client(config, f"pvheadroom{os.urandom(4).hex()}")  # a running gateway keeps its session
    answers: list[Any] = []
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
    deadline = time.monotonic() + _TRIAL_S
    try:
        client.connect(*config.broker, keepalive=int(_TRIAL_S))  # also bounds the TLS handshake
        while not answers and time.monotonic() < deadline and not client.loop(0.1):
            pass
    except Exception as error:  # paho raises all kinds at a peer that is no broker
        return _no_connection(error)
    finally:
        client.disconnect()
        if connection := client.socket():
            connection.close()
    if not answers:
        return "it gives no MQTT answer; check tls and the port"
    return _refusal(answers[0]) if answers[0].is_failure else ""


class MqttOutput:
    def __init__(self, config: MqttConfig, site: str, period_s: float) -> None:
        self._config, self._site = config, site
        self._topic = config.topic or f"pvheadroom/{slug(site)}"
        self._least_gap_s = config.period_s - period_s / 2
        self._expire_s = math.ceil(3 * max(config.period_s, period_s) + 30)
        self._session = 0  # counts connections; only paho's thread writes it
        self._announced: tuple[object, ...] = ()
        self._last: MQTTMessageInfo | None = None
        self._sent_at = -math.inf
        self._said = ""
        self._closing = False
        self._closed = threading.Event()
        # The same id after a restart ends the old session first, so that its will cannot follow our "online".
        self._client = client = make_client(config, f"pvheadroom{zlib.crc32(self._topic.encode()):08x}")
        client.will_set(f"{self._topic}/status", "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, _MOST_RECONNECT_S)
        client.on_connect, client.on_connect_fail = self._connected, self._not_connected
        client.on_disconnect = self._disconnected
        client.connect_async(*config.broker, keepalive=_KEEPALIVE_S)
        client.loop_start()

    def _say(self, level: int, news: str) -> None:
        if news != self._said and not self._closing:
            log.log(level, "MQTT broker %s: %s", self._config.broker, news)
        self._said = news

    def _connected(self, client: Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            self._say(logging.WARNING, _refusal(reason))
        elif self._closing:
            client.disconnect()
        else:
            self._say(logging.INFO, "connected")
            client.publish(f"{self._topic}/status", "online", retain=True)
            self._session += 1

    def _not_connected(self, *_: Any) -> None:
        error = sys.exc_info()[1]  # paho passes no reason, but calls this while it handles it
        self._say(logging.WARNING, _no_connection(error))

    def _disconnected(self, *_: Any) -> None:
        if self._closing:
            self._closed.set()
        elif not self._said.startswith("refused"):
            hint = "" if self._session else "; check tls and the port"
            self._say(logging.WARNING, f"it closed the connection{hint}")

    def publish(self, snapshot: Snapshot) -> None:
        if not self._client.is_connected():
            return
        shape = (self._session, tuple(snapshot.values), tuple(snapshot.faults))
        if shape != self._announced:
            self._announced = shape
            self._announce(snapshot)
        elif time.monotonic() - self._sent_at < self._least_gap_s or self._backed_up():
            return
        self._sent_at = time.monotonic()
        self._last = self._client.publish(f"{self._topic}/state", json.dumps(document(snapshot)))

    def _backed_up(self) -> bool:
        last = self._last
        return last is not None and last.rc == MQTTErrorCode.MQTT_ERR_SUCCESS and not last.is_published()

    def _announce(self, snapshot: Snapshot) -> None:
        if self._config.home_assistant:
            prefix = self._config.discovery_prefix
            entities = discovery(
                prefix, self._topic, self._site, snapshot.values, snapshot.faults, self._expire_s
            )
            for topic, entity in entities.items():
                self._client.publish(topic, json.dumps(entity), retain=True)

    def close(self) -> None:
        """Says "offline" itself, as a broker sends no will after an orderly goodbye."""
        self._closing = True
        connected = self._client.is_connected()
        if connected:
            self._client.publish(f"{self._topic}/status", "offline", retain=True)
        self._client.disconnect()
        if connected:
            self._closed.wait(_GOODBYE_S)  # `loop_stop` would wait for a broker that hangs
