"""The names of a site's topics, and the form of its messages."""

import json

from controller.cispr.outcome import Json

ONLINE, OFFLINE = b"online", b"offline"


def topic(site: str, leaf: str) -> str:
    return f"emcsite/{site}/{leaf}"


def encode(message: Json) -> bytes:
    return json.dumps(message, allow_nan=False).encode()
