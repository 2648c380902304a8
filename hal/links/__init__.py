"""Bytes with deadlines. Nothing here knows an instrument."""

from hal.links.connection import Framing, Reply, line
from hal.links.link import Link
from hal.links.transports import link_from_url

__all__ = ["Framing", "Link", "Reply", "line", "link_from_url"]
