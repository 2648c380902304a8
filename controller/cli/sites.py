"""A site with the devices that its own layer cannot build: those that speak MQTT."""

from pathlib import Path
from typing import TYPE_CHECKING

from controller.station.build import build_site
from controller.station.files.site_file import SiteFile
from controller.station.site import Site
from hal.devices import Operator

if TYPE_CHECKING:
    from controller.mqtt.settings import Broker


def whole_site(
    file: SiteFile, path: Path, operator: Operator, broker: "Broker | None" = None
) -> Site:
    """`broker` overrides the site file's, whose password is not read unless it is needed."""
    if not any(table and table.driver == "mqtt" for table in (file.eut_mode, file.eut_alive)):
        return build_site(file, path, operator)

    from controller.mqtt.eut import eut_devices
    from controller.mqtt.settings import broker_from

    broker = broker or broker_from(None, file.mqtt, path.parent)
    return build_site(file, path, operator, shared={"devices": eut_devices(file, path, broker)})
