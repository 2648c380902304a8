"""The page's own files, and the chart library from the package that brings it."""

import asyncio
import gzip
import importlib.util
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

from aiohttp import web

from controller.web.archive import Missing
from controller.web.transfer import aside, send_file

STATIC = Path(__file__).parent / "static"
PLOTLY = "plotly.min.js"
MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".csv": "text/csv; charset=utf-8",
    ".pdf": "application/pdf",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


class Files:
    def __init__(self) -> None:
        self._packed: IO[bytes] | None = None
        self._packing = asyncio.Lock()

    def close(self) -> None:
        if self._packed:
            self._packed.close()

    async def get(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info.get("name", "index.html")
        with await aside(_open, name) as file:
            status = os.fstat(file.fileno())
            headers = {
                "ETag": f'W/"{status.st_mtime_ns:x}-{status.st_size:x}"',
                "Cache-Control": "no-cache",
                "Vary": "Accept-Encoding",
            }
            if request.headers.get("If-None-Match") == headers["ETag"]:
                return web.Response(status=304, headers=headers)
            headers["Content-Type"] = MEDIA_TYPES[Path(name).suffix]
            if name == PLOTLY and "gzip" in request.headers.get("Accept-Encoding", ""):
                # On a full disk it goes as it is.
                with suppress(OSError):
                    async with self._packing:
                        self._packed = self._packed or await aside(_pack, file)
                if self._packed:
                    headers["Content-Encoding"] = "gzip"
                    return await send_file(request, headers, self._packed)
            return await send_file(request, headers, file)


def _open(name: str) -> IO[bytes]:
    """A name is only looked up, so that it can't lead anywhere on the disk."""
    paths = {path.name: path for path in STATIC.glob("*") if path.suffix in MEDIA_TYPES}
    # Importing plotly would cost more memory than the daemon has to spare.
    if name == PLOTLY and (spec := importlib.util.find_spec("plotly")) and spec.origin:
        paths[name] = Path(spec.origin).parent / "package_data" / name
    if name not in paths:
        raise Missing(f"The page has no file {name[:70]!r}.")
    return paths[name].open("rb")


def _pack(source: IO[bytes]) -> IO[bytes]:
    """Into a file without a name, which takes none of the daemon's memory."""
    packed = tempfile.TemporaryFile()  # noqa: SIM115
    with gzip.GzipFile(fileobj=packed, mode="wb", compresslevel=6, mtime=0) as target:
        shutil.copyfileobj(source, target)
    packed.flush()
    return packed
