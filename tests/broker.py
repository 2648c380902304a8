"""A real mosquitto on a loopback port, for tests, benchmarks and the fault campaign."""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

PATIENCE_S = 30


def need(program: str) -> str:
    """The program's path. Its absence skips a test, but fails it in CI."""
    beside_python = str(Path(sys.executable).parent)
    searched = os.environ.get("PATH", os.defpath)
    folders = os.pathsep.join([beside_python, searched, "/usr/sbin", "/usr/local/sbin"])
    if path := shutil.which(program, path=folders):
        return path
    reason = f"{program} is not installed (`make test` installs it on Debian)"
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@dataclass(frozen=True)
class Certificates:
    ca: Path
    server_cert: Path
    server_key: Path
    client_cert: Path
    client_key: Path


def make_certificates(folder: Path) -> Certificates:
    """A new authority, a server certificate for 127.0.0.1 and localhost, and one for "client"."""
    folder.mkdir(parents=True, exist_ok=True)

    def issue(name: str, subject: str, *extensions: str) -> tuple[Path, Path]:
        cert, key = folder / f"{name}.crt", folder / f"{name}.key"
        command = [need("openssl"), "req", "-x509", "-nodes", "-days", "30", "-config", os.devnull]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
        command += ["-subj", f"/CN={subject}", "-out", str(cert), "-keyout", str(key)]
        if name != "ca":
            command += ["-CA", str(folder / "ca.crt"), "-CAkey", str(folder / "ca.key")]
        for extension in extensions:
            command += ["-addext", extension]
        subprocess.run(command, check=True, capture_output=True)
        return cert, key

    # Python 3.13 refuses an authority that doesn't state its key usage.
    ca, _ = issue(
        "ca",
        f"test authority {secrets.token_hex(4)}",
        "basicConstraints=critical,CA:TRUE",
        "keyUsage=critical,keyCertSign",
    )
    server = issue("server", "localhost", "subjectAltName=IP:127.0.0.1,DNS:localhost")
    client = issue("client", "client", "extendedKeyUsage=clientAuth")
    return Certificates(ca, *server, *client)


def free_port() -> int:
    """Below the ephemeral range, so no outgoing connection takes it while the broker is down."""
    while True:
        port = 15000 + secrets.randbelow(17000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def write_passwords(path: Path, users: dict[str, str]) -> None:
    path.write_text("".join(f"{name}:{password}\n" for name, password in users.items()))
    path.chmod(0o600)
    subprocess.run([need("mosquitto_passwd"), "-U", path], check=True, capture_output=True)


class Mosquitto:
    """Anonymous unless `users` is given. `acl` and `extra` are text in mosquitto's own formats.

    Sessions and retained messages outlive `stop`, and `kill` loses them, as with a real broker.
    Attributes changed while it is down take effect at the next `start`.
    """

    def __init__(
        self,
        folder: Path,
        *,
        users: dict[str, str] | None = None,
        acl: str | None = None,
        tls: Certificates | None = None,
        require_certificate: bool = False,
        extra: str = "",
    ) -> None:
        self.folder = folder.resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.users, self.acl, self.tls, self.extra = users, acl, tls, extra
        self.require_certificate = require_certificate
        self.port = free_port()
        self._process: subprocess.Popen[bytes] | None = None
        self._log = self.folder / "mosquitto.log"
        self._log.touch()

    @property
    def url(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://127.0.0.1:{self.port}"

    @property
    def log(self) -> str:
        """Everything that it has logged, over all its starts."""
        return self._log.read_text(errors="replace")

    def configuration(self) -> str:
        lines = [
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {'true' if self.users is None else 'false'}",
            "persistence true",
            f"persistence_location {self.folder}/",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
        ]
        if self.users is not None:
            write_passwords(self.folder / "passwords", self.users)
            lines.append(f"password_file {self.folder / 'passwords'}")
        if self.acl is not None:
            (self.folder / "acl").write_text(self.acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        if self.tls:
            lines += [
                f"cafile {self.tls.ca}",
                f"certfile {self.tls.server_cert}",
                f"keyfile {self.tls.server_key}",
                f"require_certificate {str(self.require_certificate).lower()}",
            ]
        return "\n".join([*lines, self.extra, ""])

    def start(self) -> None:
        """Returns once it listens."""
        assert self._process is None, "mosquitto is running already"
        path = self.folder / "mosquitto.conf"
        # Started by root, it would become a user that cannot read the test's folder.
        path.write_text(f"user {getpass.getuser()}\n{self.configuration()}")
        earlier = len(self.log)
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                [need("mosquitto"), "-c", path], stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        deadline = time.monotonic() + PATIENCE_S
        while " running\n" not in self.log[earlier:]:
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"mosquitto did not start:\n{self.log[earlier:]}")
            time.sleep(0.005)

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            try:
                self._process.wait(PATIENCE_S)
            finally:
                self.kill()

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def __enter__(self) -> "Mosquitto":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
