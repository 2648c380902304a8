"""Random EUTs of wires over a ground plane, as field tables for `demo --field`."""

from itertools import pairwise

import numpy as np

from hal.sim.scenarios import class_b_dbuv_m

AZIMUTHS_DEG, HEIGHTS_M = np.arange(0.0, 360.0, 2.0), np.linspace(1.0, 4.0, 61)
CLOCKS_HZ = (12e6, 16e6, 24e6, 25e6, 27e6, 33.333e6)
PIECE_M, LINES = 0.07, 20


def _wires(chance):
    """Each as its corners: the edges of a box, and cables that run off it and down."""
    size = chance.uniform((0.2, 0.15, 0.05), (0.6, 0.5, 0.4))
    centre = np.array([*chance.uniform(-0.2, 0.2, 2), 0.8 + size[2] / 2])
    if chance.random() < 0.3:
        size[2] = chance.uniform(0.8, 1.6)
        centre[2] = 0.1 + size[2] / 2
    wires = []
    for axis in (0, 1, 2, chance.integers(3)):
        start = centre + size * chance.choice((-0.5, 0.5), 3)
        end = start.copy()
        end[axis] = 2 * centre[axis] - start[axis]
        wires.append([start, end])
    for _ in range(chance.integers(2, 4)):
        start, angle = centre + size * chance.uniform(-0.5, 0.5, 3), chance.uniform(0, 2 * np.pi)
        bend = start + chance.uniform(0.15, 0.8) * np.array([np.cos(angle), np.sin(angle), 0])
        wires.append([start, bend, np.array([*bend[:2], chance.uniform(0, 0.9) * bend[2]])])
    return wires


def _pieces(wires):
    """Rows of the wire's number, the way along it, the piece's middle and its extent."""
    rows = []
    for number, corners in enumerate(wires):
        along_m = 0.0
        for start, end in pairwise(corners):
            length_m = np.linalg.norm(end - start)
            count = int(length_m / PIECE_M) + 1
            for share in (np.arange(count) + 0.5) / count:
                middle = start + share * (end - start)
                rows.append([number, along_m + share * length_m, *middle, *(end - start) / count])
            along_m += length_m
    return np.array(rows)


def _rays(pieces, distance_m):
    """From each piece and its image to each antenna position: the length, and what is picked up."""
    middle = np.vstack([pieces[:, 2:5], pieces[:, 2:5] * (1, 1, -1)])
    extent = np.vstack([pieces[:, 5:8], pieces[:, 5:8] * (-1, -1, 1)])
    angle, height_m = np.meshgrid(np.radians(AZIMUTHS_DEG), HEIGHTS_M, indexing="ij")
    antenna = np.stack([distance_m * np.cos(angle), distance_m * np.sin(angle), height_m], -1)
    ray = antenna[:, :, None] - middle
    length_m = np.linalg.norm(ray, axis=-1, keepdims=True)
    across = (extent - ray * (ray * extent).sum(-1, keepdims=True) / length_m**2) / length_m
    horizontal = (
        across[..., 1] * np.cos(angle)[..., None] - across[..., 0] * np.sin(angle)[..., None]
    )
    return length_m[..., 0].astype(np.float32), np.array([horizontal, across[..., 2]], np.float32)


def write_field(path, seed):
    chance = np.random.default_rng(seed)
    distance_m, clock_hz = chance.choice((3.0, 10.0, 10.0)), chance.choice(CLOCKS_HZ)
    harmonics_hz = np.arange(np.ceil(31e6 / clock_hz), 995e6 // clock_hz) * clock_hz
    harmonics_hz = harmonics_hz[abs(harmonics_hz - 230e6) > 1e6]
    odds = harmonics_hz**-0.5
    lines_hz = np.sort(chance.choice(harmonics_hz, LINES, replace=False, p=odds / odds.sum()))
    margins_db = chance.choice((-1, 1, 1)) * chance.uniform(0.7, 3.0) * np.ones(LINES)
    margins_db[1:] = np.maximum(margins_db[0], 0.8) + chance.uniform(0, 22, LINES - 1)
    pieces = _pieces(_wires(chance))
    wire, along_m = pieces[:, 0].astype(int), pieces[:, 1]
    length_m, pickup = _rays(pieces, distance_m)
    fields_db = []
    for line_hz, margin_db in zip(lines_hz, chance.permutation(margins_db), strict=True):
        wavenumber = np.float32(2 * np.pi * line_hz / 299_792_458)
        # On each wire, a wave that runs out and a weaker one that comes back.
        waves = chance.normal(size=(2, wire.max() + 1, 2)) @ (1, 1j)
        run = np.exp(-1j * wavenumber * along_m)
        current = np.tile(waves[0, wire] * run + 0.6 * waves[1, wire] / run, 2).astype(np.complex64)
        phase = wavenumber * length_m
        field = (pickup * np.cos(phase)) @ current - 1j * ((pickup * np.sin(phase)) @ current)
        field_db = 20 * np.log10(abs(field) / abs(field).max() + 1e-4)
        fields_db.append(field_db + class_b_dbuv_m(line_hz, distance_m) - margin_db)
    np.savez(
        path,
        frequency_hz=lines_hz,
        azimuth_deg=AZIMUTHS_DEG,
        height_m=HEIGHTS_M,
        distance_m=distance_m,
        field_dbuv_m=np.array(fields_db, np.float16),
    )
