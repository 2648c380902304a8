"""Where the page is served, and who may use it."""

import errno
import ipaddress
import logging
import os
import re
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from controller.errors import InputError

log = logging.getLogger(__name__)

DEFAULT_ADDRESS = "127.0.0.1:8470"
LEAST_TOKEN = 16
# For a client to send a request's head, or the next part of its body, or to take what it is sent.
PATIENCE_S = 30.0
_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]+)):([0-9]{1,5})")


@dataclass(frozen=True)
class Access:
    token: str | None = field(default=None, repr=False)
    # Host names that lead here. An IP address can't be rebound, so it needs no listing.
    names: frozenset[str] = frozenset({"localhost"})


@dataclass(frozen=True)
class Listener:
    family: socket.AddressFamily
    host: str
    port: int
    access: Access
    tls: ssl.SSLContext | None
    # Nobody asked for this address, so the site can do without it.
    optional: bool

    def open(self) -> socket.socket | None:
        try:
            bound = socket.create_server((self.host, self.port), family=self.family)
        except OSError as error:
            why = os.strerror(error.errno or errno.EINVAL)
            text = f"The page cannot be served at {self._url(self.port)}: {why}."
            if not self.optional:
                raise InputError(f"{text} Choose another --http.") from None
            log.warning("%s Going on without it; --http names another address.", text)
            return None
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            # Connections inherit it: the kernel drops a client that has stopped reading.
            bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(1000 * PATIENCE_S))
        log.info("The page is at %s", self._url(bound.getsockname()[1]))
        if not (self.tls or ipaddress.ip_address(self.host).is_loopback):
            log.warning("Without --tls-cert, the token crosses the network unencrypted.")
        return bound

    def _url(self, port: int) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls else 'http'}://{host}:{port}/"


def chosen_listener(
    address: str | None,
    token_file: Path | None,
    tls_cert: Path | None,
    tls_key: Path | None,
    names: list[str] | None,
) -> Listener | None:
    """From the command's options. Nothing is opened yet."""
    if address == "off":
        return None
    found = _ADDRESS.fullmatch(DEFAULT_ADDRESS if address is None else address)
    if not found or int(found[3]) > 65535:
        raise InputError(
            f"--http: {str(address)[:80]!r} is not HOST:PORT. Write it like {DEFAULT_ADDRESS}, "
            "or say off."
        )
    name = found[1] or found[2]
    try:
        family, *_, place = min(socket.getaddrinfo(name, None, type=socket.SOCK_STREAM))
    except (OSError, UnicodeError):
        raise InputError(f"--http: {name!r} is unknown. Give this machine's address.") from None
    host, token = str(place[0]), _token(token_file)
    if token is None and not ipaddress.ip_address(host).is_loopback:
        raise InputError(
            f"--http {address}: others can reach this address, so it needs a token. Make one with "
            "`openssl rand -hex 24`, and give it in --token-file or EMCSITE_TOKEN."
        )
    access = Access(token, _names(name, names or [], token))
    return Listener(family, host, int(found[3]), access, _tls(tls_cert, tls_key), address is None)


def _names(bound: str, given: list[str], token: str | None) -> frozenset[str]:
    for name in given:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,253}", name):
            raise InputError(f"--allow-host: {name[:80]!r} is not a host name. Give it alone.")
    if given and token is None:
        raise InputError("--allow-host needs a token. Give it in --token-file or EMCSITE_TOKEN.")
    # Anyone on the LAN can answer for a .local name, so only a token makes it safe.
    own = [socket.gethostname(), f"{socket.gethostname()}.local"] if token else []
    return frozenset(name.lower().rstrip(".") for name in ("localhost", bound, *own, *given))


def _token(file: Path | None) -> str | None:
    token = os.environ.get("EMCSITE_TOKEN")
    if file:
        try:
            with file.open(encoding="utf-8-sig", errors="replace") as opened:
                token = opened.read(1000)
        except OSError as error:
            raise InputError(f"{file}: {error.strerror}. Check --token-file.") from None
    if token is not None and not re.fullmatch(f"[!-~]{{{LEAST_TOKEN},512}}", token.strip()):
        raise InputError(
            f"{file or 'EMCSITE_TOKEN'}: a token is {LEAST_TOKEN} to 512 ASCII characters without "
            "spaces. Make one with `openssl rand -hex 24`."
        )
    return token and token.strip()


def _tls(cert: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if cert is None:
        if key:
            raise InputError("--tls-key needs --tls-cert. Name the certificate too.")
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        # Without a password, OpenSSL would ask for one at a terminal that a daemon lacks.
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        why = "no matching certificate and key" if isinstance(error, ssl.SSLError) else None
        raise InputError(
            f"{cert}{f', {key}' if key else ''}: {why or error.strerror}. Give --tls-cert and "
            "--tls-key as PEM files, the key without a password."
        ) from None
    return context
