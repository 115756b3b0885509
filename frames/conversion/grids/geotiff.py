"""The layers of a GeoTIFF in PROJ's profile for geodetic grids. Values are read on demand."""

from __future__ import annotations

import re
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from frames.conversion.grids.layers import Band, DamagedError, Layer, UnreadableError
from frames.support.arrays import Floats

_TAGS = {
    254: "subfile",
    256: "columns",
    257: "rows",
    258: "bits",
    259: "compression",
    273: "offsets",
    277: "samples",
    278: "block_rows",
    279: "sizes",
    284: "planar",
    317: "predictor",
    322: "block_columns",
    323: "block_rows",
    324: "offsets",
    325: "sizes",
    339: "sample_format",
    33550: "spacing",
    33922: "tie_point",
    34735: "keys",
    42112: "metadata",
    42113: "no_data",
}
_TYPES = {1: "u1", 2: "S1", 3: "u2", 4: "u4", 11: "f4", 12: "f8", 16: "u8"}
_KINDS = {1: "u", 2: "i", 3: "f"}
_NONE, _DEFLATE = (1,), (8, 32946)
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
_ITEM = re.compile(r'<Item name="(\w+)" sample="(\d+)"[^<>]*>([^<]*)</Item>')
_MOST_PAGES, _MOST_VALUES = 10_000, 2**28

Tags = dict[str, Any]


def is_tiff(start: bytes) -> bool:
    """Whether a file's first bytes are those of a TIFF or a BigTIFF."""
    return start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_layers(path: Path) -> list[Layer]:
    """One layer a page. A page that does not describe its bands takes the first's description."""
    layers: list[Layer] = []
    inherited: dict[tuple[str, int], str] = {}
    with open(path, "rb") as file:
        for tags in _pages(file, path.stat().st_size):
            if _one(tags, "subfile", 0) & 1:  # An overview.
                continue
            found = _ITEM.findall(tags.get("metadata", ""))
            items = {(name.lower(), int(sample)): text for name, sample, text in found}
            inherited = inherited or items
            layers.append(_layer(path, tags, inherited | items))
    return layers


def _pages(file: BinaryIO, size: int) -> Iterator[Tags]:
    start = file.read(16)
    order, big = "<" if start[:2] == b"II" else ">", b"+" in start[2:4]
    pointer, counter = (f"{order}Q", f"{order}Q") if big else (f"{order}I", f"{order}H")
    width = struct.calcsize(pointer)
    entry = struct.Struct(f"{order}HH{pointer[1]}{width}s")

    def take(offset: int, length: int) -> bytes:
        if offset + length > size:
            raise DamagedError("it is cut short")
        file.seek(offset)
        return file.read(length)

    (offset,) = struct.unpack_from(pointer, start, width)
    seen: set[int] = set()
    while offset and offset not in seen and len(seen) < _MOST_PAGES:
        seen.add(offset)
        (count,) = struct.unpack(counter, take(offset, struct.calcsize(counter)))
        table = take(offset + struct.calcsize(counter), count * entry.size + width)
        tags: Tags = {"order": order}
        for tag, kind, number, content in entry.iter_unpack(table[:-width]):
            if tag in _TAGS and kind in _TYPES:
                element = np.dtype(order + _TYPES[kind])
                length = number * element.itemsize
                if length > width:
                    content = take(struct.unpack(pointer, content)[0], length)
                text = content[:length].rstrip(b"\0").decode("latin-1")
                values = np.frombuffer(content[:length], element)
                tags[_TAGS[tag]] = text if element.kind == "S" else values.tolist()
        yield tags
        (offset,) = struct.unpack(pointer, table[-width:])


def _one(tags: Tags, name: str, default: int) -> int:
    return int(tags.get(name, [default])[0])


def _layer(path: Path, tags: Tags, items: dict[tuple[str, int], str]) -> Layer:
    if "spacing" not in tags or "tie_point" not in tags:
        raise UnreadableError("it is not placed by a tie point and a spacing")
    columns, rows, samples = (_one(tags, name, 1) for name in ("columns", "rows", "samples"))
    (across, down), (column, row, _, west, north) = tags["spacing"][:2], tags["tie_point"][:5]
    if not (min(columns, rows) > 1 and across > 0 and down > 0 and 0 < samples < 100):
        raise UnreadableError("its size or its spacing is not that of a grid")
    keys = tags.get("keys", [])
    if dict(zip(keys[4::4], keys[7::4], strict=False)).get(_RASTER_TYPE) != _PIXEL_IS_POINT:
        column, row = column - 0.5, row - 0.5  # The tie point is at a pixel's corner.
    bands = [
        Band(
            items.get(("description", sample), ""),
            items.get(("unittype", sample), ""),
            partial(_values, path, tags, sample, items),
        )
        for sample in range(samples)
    ]
    south_west = west - column * across, north - (rows - 1 - row) * down
    return Layer(south_west, (across, down), (columns, rows), bands, "no_data" in tags)


def _values(path: Path, tags: Tags, sample: int, items: dict[tuple[str, int], str]) -> Floats:
    columns, rows = tags["columns"][0], tags["rows"][0]
    wide, high = _one(tags, "block_columns", columns), _one(tags, "block_rows", rows)
    high = high if "block_columns" in tags else min(high, rows)
    separate = _one(tags, "planar", 1) == 2
    together = 1 if separate else _one(tags, "samples", 1)
    if max(columns * rows, wide * high * together) > _MOST_VALUES:
        raise UnreadableError("it is too large")
    corners = [(top, left) for top in range(0, rows, high) for left in range(0, columns, wide)]
    values = np.empty((rows, columns), dtype=np.float32)
    with open(path, "rb") as file:
        for number, (top, left) in enumerate(corners, sample * len(corners) if separate else 0):
            file.seek(tags["offsets"][number])
            content = file.read(min(tags["sizes"][number], path.stat().st_size))
            block = _decoded(content, tags, (high, wide, together))
            part = values[top : top + high, left : left + wide]
            part[:] = block[: len(part), : part.shape[1], 0 if separate else sample]
    if "no_data" in tags:
        values[values == np.float32(tags["no_data"])] = np.nan
    scale, offset = float(items.get(("scale", sample), 1)), float(items.get(("offset", sample), 0))
    return np.asarray(values[::-1] * scale + offset)


def _decoded(content: bytes, tags: Tags, shape: tuple[int, int, int]) -> Any:
    """One tile or strip as ``(rows, columns, samples)``. The last strip may have fewer rows."""
    kind, size = _KINDS[_one(tags, "sample_format", 1)], _one(tags, "bits", 32) // 8
    high, wide, together = shape
    compression, predictor = _one(tags, "compression", 1), _one(tags, "predictor", 1)
    if compression in _DEFLATE:
        # With room for one byte more, zlib reaches the end of the stream and tests its checksum.
        content = zlib.decompressobj().decompress(content, high * wide * together * size + 1)
    elif compression not in _NONE:
        raise UnreadableError(f"its compression, number {compression}, is not Deflate")
    if predictor == 3:
        # A row holds every value's first byte, then every second one, all as differences.
        differences = np.frombuffer(content, np.uint8).reshape(-1, wide * size, together)
        planes = differences.cumsum(axis=1, dtype=np.uint8).reshape(-1, size, wide * together)
        values = np.ascontiguousarray(planes.transpose(0, 2, 1)).view(f">{kind}{size}")
        return values.reshape(-1, wide, together)
    words = np.frombuffer(content, f"{tags['order']}u{size}").reshape(-1, wide, together)
    words = words.astype(f"u{size}")
    if predictor == 2:
        words = words.cumsum(axis=1, dtype=words.dtype)
    return words.view(f"{kind}{size}")
