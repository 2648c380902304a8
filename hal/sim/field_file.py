"""Reads a file of tabulated fields (.npz), trusting nothing in it."""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path

import numpy as np

from hal.devices import Floats
from hal.sim.emitters import Emitter
from hal.sim.fields import HIGHEST_M, LOWEST_M, tabulated

_MOST_BYTES = 64_000_000
_MOST_VALUES = 16_000_000
_MOST_LINES = 500
_MOST_AXIS_VALUES = 10_000
_MOST_ARRAYS = 1_000
_WILDEST_DB = 300.0
# What zipfile and numpy raise on a damaged, encrypted or oddly compressed archive.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, SyntaxError, tokenize.TokenError)


def read_field_file(path: str | Path) -> tuple[list[Emitter], float]:
    """Return the file's lines and its distance in metres, or raise `ValueError`."""
    path = Path(path)
    try:
        if not path.exists():
            raise ValueError("there is no such file")
        if not path.is_file():
            raise ValueError("it is a folder, a pipe or a device; name an .npz file")
        if path.stat().st_size > _MOST_BYTES:
            raise ValueError(f"it is too large; the limit is {_MOST_BYTES // 10**6} MB")
        # Counted in the raw bytes, since opening the archive lists every member in memory.
        if path.read_bytes().count(b"PK\x01\x02") > _MOST_ARRAYS:
            raise ValueError(f"it has too many arrays; the limit is {_MOST_ARRAYS}")
        with zipfile.ZipFile(path) as archive:
            return _lines(archive)
    except _DAMAGE as error:
        raise ValueError(f"{path}: not a readable .npz file; save it with numpy.savez") from error
    except (ValueError, OSError) as error:
        raise ValueError(f"{path}: {error}") from error


def _lines(archive: zipfile.ZipFile) -> tuple[list[Emitter], float]:
    frequency_hz = _array(archive, "frequency_hz", 1)
    azimuth_deg = _array(archive, "azimuth_deg", 1)
    height_m = _array(archive, "height_m", 1)
    distance_m = float(_array(archive, "distance_m", 0))
    if len(frequency_hz) > _MOST_LINES:
        raise ValueError(f"it has {len(frequency_hz)} lines; the limit is {_MOST_LINES}")
    if frequency_hz.min() < 30e6 or frequency_hz.max() > 1e9:
        raise ValueError("frequency_hz must lie from 30 MHz to 1 GHz, in hertz")
    if not _rises(azimuth_deg) or azimuth_deg[0] < 0 or azimuth_deg[-1] >= 360:
        raise ValueError("azimuth_deg must rise from 0 or more to less than 360")
    if not _rises(height_m) or not np.allclose(height_m[[0, -1]], [LOWEST_M, HIGHEST_M]):
        raise ValueError(f"height_m must rise from {LOWEST_M:g} to {HIGHEST_M:g}")
    if distance_m not in (3.0, 10.0):
        raise ValueError(f"distance_m is {distance_m:g}; it must be 3 or 10")
    shape = (len(frequency_hz), 2, len(azimuth_deg), len(height_m))
    field = _array(archive, "field_dbuv_m", 4, shape)
    if field.min() < -_WILDEST_DB or field.max() > _WILDEST_DB:
        raise ValueError(f"field_dbuv_m must lie within ±{_WILDEST_DB:g} dBµV/m")
    azimuths_deg, heights_m = azimuth_deg.tolist(), height_m.tolist()
    return [
        Emitter(line_hz, tabulated(azimuths_deg, heights_m, table))
        for line_hz, table in zip(frequency_hz.tolist(), field, strict=True)
    ], distance_m


def _rises(grid: Floats) -> bool:
    return len(grid) > 1 and bool((grid[1:] > grid[:-1]).all())


def _array(
    archive: zipfile.ZipFile, key: str, dimensions: int, wanted: tuple[int, ...] | None = None
) -> Floats:
    """Check an array's header before any memory is set aside for it."""
    name, most = f"{key}.npy", _MOST_VALUES if wanted else _MOST_AXIS_VALUES
    if name not in archive.namelist():
        raise ValueError(f"it has no array named {key}")
    if archive.getinfo(name).file_size > 8 * _MOST_VALUES:
        raise ValueError(f"{key} is too large; the limit is {most} values")
    # zipfile puts no bound on what a piece of bzip2 or LZMA unpacks to.
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile("unknown compression")
    with archive.open(name) as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{key} is not a plain array; save it with numpy.savez")
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.kind not in "fiu":
            raise ValueError(f"{key} holds {dtype}; it must hold plain real numbers")
        if len(shape) != dimensions or any(length < 1 for length in shape):
            raise ValueError(f"{key} has the shape {shape}; it needs {dimensions} axes, none empty")
        if math.prod(shape) > most:
            raise ValueError(f"{key} is too large; the limit is {most} values")
        if wanted and shape != wanted:
            raise ValueError(f"{key} has the shape {shape}; its axes call for {wanted}")
        member.seek(0)
        values = np.lib.format.read_array(member, allow_pickle=False)
    # A long double can be finite, and yet too large for a double.
    with np.errstate(over="ignore"):
        numbers = np.asarray(values, dtype=np.float64)
    if not np.isfinite(numbers).all():
        raise ValueError(f"{key} holds a value that is not a finite number")
    return numbers
