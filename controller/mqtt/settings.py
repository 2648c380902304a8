"""Where the broker is, and how to log in to it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from urllib.parse import unquote, urlsplit

from controller.errors import InputError
from controller.station.files.site_file import MqttTable

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MOST_LOGIN_BYTES = 4096
_NO_TABLE = MqttTable()


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


class _TlsSocket(ssl.SSLSocket):
    """paho leaves the socket open when a handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def broker_from(
    url: str | None, table: MqttTable = _NO_TABLE, folder: Path = Path()
) -> Broker | None:
    """`url` overrides the table's. The table's files are sought in `folder`."""
    url = table.url if url is None else url
    if url is None:
        return None
    scheme, host, port, user = _split(url)
    username, password = user or table.username, _password(table, folder)
    if username and not (username.isprintable() and len(username) <= _MOST_LOGIN_BYTES):
        raise InputError("The broker's user name is too long, or holds control characters.")
    if table.password_file and not username:
        raise InputError(
            "There is a password file but no user name. Write the broker as mqtt://USER@HOST."
        )
    if scheme == "mqtt" and (table.ca_file or table.cert_file or table.key_file):
        raise InputError("Certificates are given, but mqtt:// is not encrypted. Use mqtts://.")
    tls = _tls(table, folder) if scheme == "mqtts" else None
    return Broker(host, port, username, password if username else None, tls)


def _split(url: str) -> tuple[str, str, int, str]:
    # No message repeats the URL: a password may hide anywhere in a malformed one.
    if ":" in url.split("://", 1)[-1].rpartition("@")[0]:
        raise InputError(
            "The broker's URL holds a password, which others could see. Put it in a file "
            "(--password-file, or password_file under [mqtt]) or in $EMCSITE_MQTT_PASSWORD."
        )
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
        sound = parts.scheme in _PORTS and host and port != 0 and parts.path in ("", "/")
    except ValueError:
        sound = False
    if not sound or parts.query or parts.fragment or " " in url or not url.isprintable():
        raise InputError(
            "The broker's URL can't be read. Write mqtt://[USER@]HOST[:PORT], or mqtts:// for "
            "TLS, with a port from 1 to 65535."
        )
    return parts.scheme, host, port or _PORTS[parts.scheme], unquote(parts.username or "")


def _password(table: MqttTable, folder: Path) -> str | None:
    name = os.environ.get("EMCSITE_MQTT_PASSWORD_FILE")
    path = folder / table.password_file if table.password_file else Path(name) if name else None
    if path is None:
        source, raw = "$EMCSITE_MQTT_PASSWORD", os.environb.get(b"EMCSITE_MQTT_PASSWORD")
        if not raw:
            return None
    else:
        source = f"The password file {path}"
        try:
            with path.open("rb") as file:
                raw = file.read(_MOST_LOGIN_BYTES + 1)
        except (OSError, ValueError) as error:
            raise InputError(f"{source} can't be read ({_why(error)}). Check its path.") from None
    password = raw.decode("utf-8-sig", errors="replace").rstrip("\r\n")
    if not password or len(raw) > _MOST_LOGIN_BYTES or set(password) & set("\n\0\ufffd"):
        raise InputError(
            f"{source} must hold the password alone: one line of UTF-8, of at most "
            f"{_MOST_LOGIN_BYTES} bytes."
        )
    return password


def _tls(table: MqttTable, folder: Path) -> ssl.SSLContext:
    ca, cert, key = (
        folder / name if name else None for name in (table.ca_file, table.cert_file, table.key_file)
    )
    try:
        context = ssl.create_default_context(cafile=ca)
    except (OSError, ValueError) as error:
        raise InputError(
            f"The CA file {ca} can't be used ({_why(error)}). Give a certificate in PEM form."
        ) from None
    context.sslsocket_class = _TlsSocket
    if key and not cert:
        raise InputError(f"The key {key} has no certificate. Give --cert-file, or cert_file.")

    # Left alone, OpenSSL would ask for the passphrase on the terminal.
    def locked() -> NoReturn:
        raise InputError(f"The key {key or cert} has a passphrase. Remove it with `openssl pkey`.")

    if cert:
        try:
            context.load_cert_chain(cert, key, locked)
        except (OSError, ValueError) as error:
            raise InputError(
                f"The client certificate {cert} and its key {key or 'in the same file'} can't be "
                f"used ({_why(error)}). Give a matching pair in PEM form."
            ) from None
    return context


def _why(error: Exception) -> str:
    if isinstance(error, ssl.SSLError):
        return (error.reason or "not PEM").lower().replace("_", " ")
    return getattr(error, "strerror", None) or str(error)
