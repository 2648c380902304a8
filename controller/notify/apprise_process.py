"""The program that reads a target's URL and sends one message to it, through Apprise.

It is a process of its own, so that the daemon holds neither a URL nor Apprise's memory, and can
end it when a server hangs. It takes a JSON request on standard input, and prints a JSON list with
a problem or null for each of the request's `url_files`. Without a `message` it only checks them.

No problem repeats a URL, or any words of Apprise or a server, in which one might hide.
"""

import io
import json
import logging
import re
import signal
import stat
import sys
import warnings
from pathlib import Path
from typing import Any

MAX_FILE_BYTES = 8192
# Their servers render as Markdown what Apprise passes on as plain text.
_ALWAYS_MARKDOWN = ("NotifyDiscord", "NotifyGuilded", "NotifyMattermost")
_MARKDOWN_MARKS = re.compile(r"[\\`*_~|\[\]<>#]")
_REASONS = {
    r"error=(\d{3})\b": "the server answered with the status {}",
    r"\((\d{3}), b['\"]": "the mail server answered with the code {}",
    "CERTIFICATE_VERIFY_FAILED": "the server's certificate is not trusted",
    "Connection refused": "the connection was refused",
    "Name or service not known|name resolution": "the server's name was not found",
    "unreachable|No route to host": "there is no route to the server",
    "timed out": "the server did not answer",
}


class UnusableError(Exception):
    """The text says why, and is safe to show."""


def read_url(path: Path) -> str:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise UnusableError(f"{path} is not a file. Check url_file under [[notify]].")
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UnusableError(
            f"{path} can't be read ({error.strerror}). Check url_file under [[notify]], and that "
            "this user may read it."
        ) from None
    lines = [line.strip() for line in raw.decode("utf-8-sig", errors="replace").splitlines()]
    urls = [line for line in lines if line and not line.startswith("#")]
    if len(raw) > MAX_FILE_BYTES or len(urls) != 1 or "\ufffd" in urls[0]:
        raise UnusableError(
            f"{path} must hold one URL, in UTF-8 and at most {MAX_FILE_BYTES} bytes. Give each "
            "target a file and a [[notify]] of its own."
        )
    return urls[0]


def deliver(path: Path, message: dict[str, str] | None, apprise_log: io.StringIO) -> None:
    try:
        import apprise
    except ImportError:
        raise UnusableError(
            "[[notify]] needs Apprise. Install emcsite with its notify extra: "
            "pip install 'emcsite[notify]'."
        ) from None

    asset = apprise.AppriseAsset(async_mode=False, interpret_emojis=False)
    # Else a phone would fetch Apprise's logo from the internet.
    asset.image_url_mask = asset.image_url_logo = ""
    asset.app_id = asset.app_desc = "emcsite"
    service = apprise.Apprise.instantiate(read_url(path), asset)
    if service is None:
        raise UnusableError(
            f"{path}: Apprise can't use this URL. Write it as the service requires, such as "
            "ntfys://HOST/TOPIC, jsons://HOST/PATH or mailtos://USER:PASSWORD@HOST?to=ADDRESS."
        )
    if type(service).__name__ == "NotifyEmail" and not getattr(service, "targets", None):
        raise UnusableError(f"{path}: the URL has no address to send to. Add ?to=NAME@DOMAIN.")
    if message is None:
        return
    # `optional=yes` would report a lost message as sent, and a long one would never be taken.
    service.optional, service.overflow_mode = False, apprise.OverflowMode.SPLIT
    text, body = apprise.NotifyFormat.TEXT, message["body"]
    if type(service).__name__ in _ALWAYS_MARKDOWN and service.resolve_format(text) == text:
        body = _MARKDOWN_MARKS.sub(r"\\\g<0>", body)
    severity = apprise.NotifyType(message["severity"])
    if not apprise.Apprise(service, asset).notify(body, message["title"], severity, text):
        raise UnusableError(f"{path}: {_reason(apprise_log.getvalue())}.")


def _reason(logged: str) -> str:
    for pattern, reason in _REASONS.items():
        if found := re.search(pattern, logged):
            return reason.format(*found.groups())
    return "the service did not take the message"


def answer(request: dict[str, Any], apprise_log: io.StringIO) -> list[str | None]:
    problems: list[str | None] = []
    for name in request["url_files"]:
        try:
            # Apprise loads all its plugins, and some import modules that are deprecated.
            with warnings.catch_warnings(action="ignore"):
                deliver(Path(name), request["message"], apprise_log)
            problems.append(None)
        except UnusableError as error:
            problems.append(str(error))
        except Exception as error:
            problems.append(f"{name}: Apprise failed with {type(error).__name__}. Check the URL.")
    return problems


def main() -> None:
    request = json.load(sys.stdin)
    # It must end even if the daemon, which would end it, is killed.
    signal.alarm(request["timeout_s"])
    apprise_log, output = io.StringIO(), sys.stdout
    sys.stdout = apprise_log
    logging.basicConfig(stream=apprise_log, level=logging.DEBUG)
    json.dump(answer(request, apprise_log), output)


if __name__ == "__main__":
    main()
