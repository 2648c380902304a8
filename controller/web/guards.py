"""What every request passes before it reaches a handler: the page moves machinery."""

import hmac
import ipaddress
import logging
import re

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from controller.errors import InputError, StationError
from controller.web.archive import Missing
from controller.web.listener import Access
from controller.web.transfer import Refusal

log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' blob: data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Server": "emcsite",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+?)\.?)(?::[0-9]{1,5})?")


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")


def guard(access: Access) -> Middleware:
    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            _check_host(request, access)
            # Only what is named as the page's own goes without, so that a new route is guarded.
            if request.match_info.route.name not in ("page", "static"):
                _check_origin(request)
                _check_token(request, access)
            return await handler(request)
        except Exception as error:
            status, text = _explain(error, request)
        if request.writer.output_size and request.transport:
            # Part of a file has gone out, and must not pass for all of it.
            request.transport.abort()
        headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
        return web.json_response({"error": text}, status=status, headers=headers)

    return guarded


def _explain(error: Exception, request: web.Request) -> tuple[int, str]:
    match error:
        case Refusal():
            return error.status, str(error)
        case web.HTTPException():
            return error.status, f"{request.method} {request.path[:80]}: {error.reason}."
        case Missing():
            return 404, str(error)
        case InputError():
            return 400, str(error)
        case StationError():
            return 503, str(error)
        case ConnectionError() | TimeoutError() | web.RequestPayloadError():
            return 408, "The request stalled or broke off. Send it again."
        case OSError():
            return 503, f"{error.strerror or error}. Check the disk, and that it is not full."
    log.error("A request broke", exc_info=error)
    return 500, "emcsite itself failed. Please report this, with the log."


def _check_host(request: web.Request, access: Access) -> None:
    """A foreign page can point its own name at this address, and then counts as this origin."""
    host = request.headers.get("Host", "").lower()
    found = _HOST.fullmatch(host)
    name = (found[1] or found[2]) if found else ""
    try:
        known = ipaddress.ip_address(name).is_loopback or access.token is not None
    except ValueError:
        known = name in access.names
    if not known:
        raise Refusal(403, f"{host[:80]!r} is not this site's name. Add it with --allow-host.")


def _check_origin(request: web.Request) -> None:
    host = request.headers["Host"].lower()
    # A proxy in front may have taken the TLS off.
    own = (f"{request.scheme}://{host}", f"https://{host}")
    fetched = request.headers.get("Sec-Fetch-Site", "none")
    if request.headers.get("Origin", own[0]) not in own or fetched not in ("same-origin", "none"):
        raise Refusal(403, "Requests from other sites' pages are refused.")


def _check_token(request: web.Request, access: Access) -> None:
    if access.token is None:
        return
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    same = hmac.compare_digest(given.strip().encode(errors="replace"), access.token.encode())
    if scheme.lower() != "bearer" or not same:
        raise Refusal(401, "The token is missing or wrong. Send `Authorization: Bearer TOKEN`.")
