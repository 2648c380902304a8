"""The HTTP API's routes."""

import json
import re
import secrets
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from aiohttp import web

from controller.errors import InputError
from controller.pictures import sniff_media_type
from controller.station.service import commands
from controller.station.service.station import Station
from controller.store import attachments
from controller.store.runs import Store
from controller.web.archive import Archive, Missing
from controller.web.curves import MOST_POINTS, POINTS, Live, Window
from controller.web.errands import Errands
from controller.web.files import MEDIA_TYPES
from controller.web.sites import Sites, plans_json
from controller.web.transfer import (
    PIECE_BYTES,
    Refusal,
    aside,
    choice,
    encode,
    number,
    pieces,
    reply,
    send,
    send_file,
)

LISTED, MOST_LISTED = 50, 1000
_HIGHEST_HZ = 1e15


class Api:
    """`reader` is a connection that nothing else uses."""

    def __init__(self, sites: Sites, reader: Store) -> None:
        self._sites, self._reader, self._archive = sites, reader, Archive(reader)
        self._errands = Errands(sites.data)
        self._version = version("emcsite")

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/info", self.info),
            web.get("/api/state", self.state),
            web.get("/api/live", self.live),
            web.get("/api/plans", self.plans),
            web.post("/api/commands", self.command),
            web.get("/api/runs", self.runs),
            web.get("/api/runs/{run}", self.result),
            web.get("/api/runs/{run}/spectra", self.spectra),
            web.get("/api/runs/{run}/patterns", self.patterns),
            web.get("/api/runs/{run}/photos", self.photos),
            web.post("/api/runs/{run}/photos", self.add_photo),
            web.get("/api/runs/{run}/photos/{number:[0-9]{1,9}}", self.photo),
            web.get("/api/runs/{run}/report", self.report),
        ]

    async def info(self, _: web.Request) -> web.Response:
        names = [state["site"] for state in self._sites.states()]
        read_only = self._sites.station is None
        return reply(encode({"read_only": read_only, "sites": names, "version": self._version}))

    async def state(self, _: web.Request) -> web.Response:
        return reply(encode({"sites": {state["site"]: state for state in self._sites.states()}}))

    async def live(self, request: web.Request) -> web.Response:
        station, window = self._sites.station, _window(request)
        site = request.query.get("site", "")
        if station is None:
            heard = self._sites.heard_live(site)
            unheard = {"ambient_db": None, "max_hold_db": None, "suspects": ()}
            return reply(encode(heard and heard | unheard))
        if site not in ("", station.name):
            raise Missing(f"This is the site {station.name}, not {site[:70]!r}.")
        live = Live.of(station.engine.run)
        return reply(await aside(lambda: encode(live and live.as_json(window))))

    async def plans(self, _: web.Request) -> web.Response:
        station = self._sites.station
        return reply(encode(await aside(plans_json, station.plans) if station else []))

    async def command(self, request: web.Request) -> web.Response:
        station = self._station()
        # A form on another site can't send this type.
        if request.content_type != "application/json":
            raise Refusal(415, "Send a command with `Content-Type: application/json`.")
        payload = b"".join([piece async for piece in pieces(request, commands.MAX_BYTES)])
        if "id" not in (data := commands.decode(payload)):
            named = data | {"id": f"http-{secrets.token_hex(8)}"}
            payload = json.dumps(named, ensure_ascii=False).encode()
        answer = await station.obey(payload, local=False)
        return reply(encode(answer), 200 if answer["ok"] else 400)

    async def runs(self, request: web.Request) -> web.Response:
        return await self._read(
            self._archive.runs,
            request.query.get("q", ""),
            request.query.get("site") or None,
            int(number(request, "limit", LISTED, 1, MOST_LISTED)),
            int(number(request, "offset", 0, 0, 1e9)),
        )

    async def result(self, request: web.Request) -> web.Response:
        return await self._read(self._archive.result, request.match_info["run"])

    async def spectra(self, request: web.Request) -> web.Response:
        return await self._read(self._archive.spectra, request.match_info["run"], _window(request))

    async def patterns(self, request: web.Request) -> web.Response:
        return await self._read(self._archive.patterns, request.match_info["run"])

    async def photos(self, request: web.Request) -> web.Response:
        return await self._read(self._archive.photos, request.match_info["run"])

    async def photo(self, request: web.Request) -> web.StreamResponse:
        call, archive, named = self._reader.call, self._archive, request.match_info
        photo = await call(archive.photo, named["run"], int(named["number"]))
        return await send(
            request,
            {"Content-Type": photo.media_type},
            photo.size_bytes,
            lambda offset: call(archive.photo_part, photo, offset, 4 * PIECE_BYTES),
        )

    async def add_photo(self, request: web.Request) -> web.Response:
        self._station()
        run_id = await self._reader.call(self._archive.run_id, request.match_info["run"])
        labels = [f"--{k}={v}" for k in ("caption", "point") if (v := request.query.get(k))]
        if "\0" in "".join(labels):
            raise InputError("The caption or the point holds a null character. Take it out.")
        with tempfile.NamedTemporaryFile(prefix="emcsite-") as file:
            async for piece in pieces(request, attachments.MOST_BYTES):
                await aside(file.write, piece)
            await aside(file.seek, 0)
            sniff_media_type(await aside(file.read, 16))
            printed = await self._errands.run("attach", "--json", *labels, "--", run_id, file.name)
        added = json.loads(printed)
        return reply(encode({"id": added["number"]} | added), 201)

    async def report(self, request: web.Request) -> web.StreamResponse:
        suffix = "." + choice(request, "format", "html", "pdf", "xlsx", "csv", "json")
        lang = choice(request, "lang", "en", "ko")
        run_id = await self._reader.call(self._archive.run_id, request.match_info["run"])
        name = re.sub(r"[^A-Za-z0-9._-]", "_", f"emcsite-{run_id}-{lang}{suffix}")
        headers = {
            "Content-Type": MEDIA_TYPES[suffix],
            "Content-Disposition": f'attachment; filename="{name}"',
        }
        with tempfile.TemporaryDirectory(prefix="emcsite-") as folder:
            path = Path(folder) / name
            await self._errands.run("report", f"--output={path}", f"--lang={lang}", "--", run_id)
            with await aside(lambda: path.open("rb")) as file:
                return await send_file(request, headers, file)

    def _station(self) -> Station:
        if self._sites.station is None:
            raise Refusal(403, "A collector's page is read-only. Use the site's own.")
        return self._sites.station

    async def _read(self, function: Callable[..., object], *args: object) -> web.Response:
        return reply(await self._reader.call(lambda: encode(function(*args))))


def _window(request: web.Request) -> Window:
    start_hz = number(request, "start_hz", 0, 0, _HIGHEST_HZ)
    stop_hz = number(request, "stop_hz", _HIGHEST_HZ, start_hz, _HIGHEST_HZ)
    return Window(start_hz, stop_hz, int(number(request, "points", POINTS, 1, MOST_POINTS)))
