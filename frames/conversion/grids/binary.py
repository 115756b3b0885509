"""The layers of the two older binary formats: NTv2 for shifts, and GTX for heights."""

from __future__ import annotations

import struct
from functools import partial
from pathlib import Path

import numpy as np

from frames.conversion.grids.layers import Band, DamagedError, Layer, UnreadableError
from frames.support.arrays import Floats

# An NTv2 header is 11 records, each a name of 8 bytes and a value of 8. A node is four floats.
_RECORD, _HEADER, _NODE = 16, 11 * 16, 16
_ACCURACY = {2: "latitude_offset_accuracy", 3: "longitude_offset_accuracy"}
# The format gives accuracies no unit: some agencies write metres, and others seconds of arc.
UNSTATED = "unstated"
_GTX_HEADER = struct.Struct(">4d2i")
_GTX_GAP = np.float32(-88.8888)


def is_ntv2(start: bytes) -> bool:
    """Whether a file's first bytes are those of NTv2."""
    return start.startswith(b"NUM_OREC")


def read_ntv2(path: Path) -> list[Layer]:
    """One layer a subgrid, with its two bands of accuracy."""
    layers = []
    with open(path, "rb") as file:
        overview = file.read(_HEADER)
        order = "<" if overview[8] == 11 else ">"
        for _ in range(struct.unpack_from(f"{order}i", overview, 2 * _RECORD + 8)[0]):
            header = file.read(_HEADER)
            # Seconds of arc, with longitudes positive to the west.
            south, north, east, west, up, across, count = struct.unpack_from(
                order + "8xd" * 6 + "8xi", header, 4 * _RECORD
            )
            nodes = round((west - east) / across) + 1, round((north - south) / up) + 1
            if min(nodes) < 2 or min(up, across) <= 0 or nodes[0] * nodes[1] != count:
                raise UnreadableError("a subgrid's limits do not fit its number of nodes")
            read = partial(_ntv2_values, path, file.tell(), order, nodes)
            bands = [Band(name, UNSTATED, partial(read, at)) for at, name in _ACCURACY.items()]
            spacing = across / 3600, up / 3600
            layers.append(Layer((-west / 3600, south / 3600), spacing, nodes, bands))
            file.seek(count * _NODE, 1)
    return layers


def _ntv2_values(path: Path, start: int, order: str, nodes: tuple[int, int], at: int) -> Floats:
    values = _floats(path, start, order, 4 * nodes[0] * nodes[1])
    return values[at::4].reshape(nodes[1], nodes[0])[:, ::-1]


def read_gtx(path: Path) -> list[Layer]:
    """The one layer of a GTX file."""
    with open(path, "rb") as file:
        south, west, up, across, rows, columns = _GTX_HEADER.unpack(file.read(_GTX_HEADER.size))
    if not (min(rows, columns) > 1 and up > 0 and across > 0):
        raise UnreadableError("its size or its spacing is not that of a grid")

    def read() -> Floats:
        values = _floats(path, _GTX_HEADER.size, ">", rows * columns).reshape(rows, columns)
        return np.where((values == _GTX_GAP) | (np.abs(values) > 1000), np.nan, values)

    bands = [Band("geoid_undulation", "metre", read)]
    return [Layer((west, south), (across, up), (columns, rows), bands, may_have_gaps=True)]


def ends_in_zeros(path: Path) -> bool:
    """Whether an NTv2 or GTX file has its full length but not its end, as after a broken copy."""
    with open(path, "rb") as file:
        start = file.read(_RECORD)
        file.seek(max(path.stat().st_size - 256, 0))
        if file.read().strip(b"\0"):
            return False
    if is_ntv2(start) or path.suffix.lower() != ".gtx":
        return is_ntv2(start)  # Its last record says END.
    # Small offsets may well fade to zero, but a geoid does not drop to it.
    values = np.trim_zeros(np.fromfile(path, ">f4", offset=_GTX_HEADER.size), "b")
    return bool(len(values) and (np.abs(values[-2:]) > 1).any())


def _floats(path: Path, start: int, order: str, count: int) -> Floats:
    if start + 4 * count > path.stat().st_size:
        raise DamagedError("it is cut short")
    return np.fromfile(path, f"{order}f4", count, offset=start)
