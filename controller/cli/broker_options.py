"""The options that name a broker and the way to log in to it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.errors import InputError

if TYPE_CHECKING:
    from controller.mqtt.settings import Broker
    from controller.station.files.site_file import MqttTable

Mqtt = Annotated[
    str | None,
    typer.Option(metavar="URL", help="The broker: mqtt://USER@HOST:PORT, or mqtts:// for TLS."),
]
PasswordFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Holds the broker's password [$EMCSITE_MQTT_PASSWORD_FILE, $EMCSITE_MQTT_PASSWORD].",
    ),
]
CaFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The authority of the broker's certificate, in PEM form."),
]
CertFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A client certificate.")]
KeyFile = Annotated[Path | None, typer.Option(metavar="FILE", help="That certificate's key.")]


def chosen_broker(
    mqtt: str | None,
    password_file: Path | None,
    ca_file: Path | None,
    cert_file: Path | None,
    key_file: Path | None,
    table: "MqttTable | None" = None,
    folder: Path = Path(),
) -> "Broker | None":
    """Options override the site file's table, whose own files are sought in `folder`."""
    from controller.mqtt.settings import broker_from
    from controller.station.files.site_file import MqttTable

    files = {
        "password_file": password_file,
        "ca_file": ca_file,
        "cert_file": cert_file,
        "key_file": key_file,
    }
    given = {key: str(path.absolute()) for key, path in files.items() if path}
    broker = broker_from(mqtt, (table or MqttTable()).model_copy(update=given), folder)
    if given and broker is None:
        option = next(iter(given)).replace("_", "-")
        raise InputError(f"--{option} is for a broker, but none is named. Give --mqtt URL.")
    return broker
