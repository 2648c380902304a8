"""The page, and the HTTP API behind it."""

import importlib
import os


def load_aiohttp() -> None:
    """Call before any thread starts TLS. Else its unused client reads 2 MB of CA certificates."""
    before = os.environ.get("SSL_CERT_FILE")
    os.environ["SSL_CERT_FILE"] = os.devnull
    try:
        importlib.import_module("aiohttp")
    finally:
        del os.environ["SSL_CERT_FILE"]
        if before is not None:
            os.environ["SSL_CERT_FILE"] = before
