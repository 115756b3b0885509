"""Small grids in each format, with values that a formula gives."""

import struct
import zlib

import numpy as np

WEST, SOUTH, SPACING, COLUMNS, ROWS = 2.0, 48.0, 0.25, 25, 17
BOX = (2.2, 48.2, 7.8, 51.8)
LON, LAT = np.meshgrid(WEST + SPACING * np.arange(COLUMNS), SOUTH + SPACING * np.arange(ROWS))
CATALOG = 'format = "frames-catalog"\nversion = 2\n'


def undulation(lon, lat):
    """Bilinear, and exact in single precision at the nodes."""
    return 40 + 0.5 * (lon - 4) - 2 * (lat - 50) + 0.125 * (lon - 4) * (lat - 50)


def write_gtx(path, values):
    header = struct.pack(">4d2i", SOUTH, WEST, SPACING, SPACING, ROWS, COLUMNS)
    path.write_bytes(header + np.nan_to_num(values, nan=-88.8888).astype(">f4").tobytes())
    return path


def write_ntv2(path, north, east, accuracy=-1.0):
    """Shifts in seconds of arc."""

    def records(*pairs):
        packers = {int: "<i4x", float: "<d", bytes: "8s"}
        return b"".join(
            name.ljust(8).encode() + struct.pack(packers[type(value)], value)
            for name, value in pairs
        )

    names = "NUM_OREC NUM_SREC NUM_FILE GS_TYPE VERSION SYSTEM_F SYSTEM_T MAJOR_F MINOR_F MAJOR_T"
    values = [11, 11, 1, b"SECONDS ", b"NTv2.0  ", b"OLD     ", b"NEW     ", *[6378137.0] * 4]
    overview = records(*zip([*names.split(), "MINOR_T"], values, strict=True))
    names = "SUB_NAME PARENT CREATED UPDATED S_LAT N_LAT E_LONG W_LONG LAT_INC LONG_INC GS_COUNT"
    limits = [SOUTH, LAT.max(), -LON.max(), -WEST, SPACING, SPACING]
    values = [b"ALL     ", b"NONE    ", b" " * 8, b" " * 8, *(3600 * float(x) for x in limits)]
    header = records(*zip(names.split(), [*values, LON.size], strict=True))
    nodes = np.stack(np.broadcast_arrays(north, -east, accuracy, accuracy, LON)[:4], axis=2)
    end = records(("END", 0))
    path.write_bytes(overview + header + nodes[:, ::-1].astype("<f4").tobytes() + end)
    return path


def write_geotiff(path, kind, bands, *, order="<", predictor=3, separate=True, no_data=None):
    """``bands`` is each band's name, unit and values. One deflated strip holds each plane."""
    values = np.stack([np.broadcast_to(band[2], LON.shape)[::-1] for band in bands], axis=2)
    if no_data is not None:
        values = np.nan_to_num(values, nan=no_data)
    planes = np.split(values, len(bands), axis=2) if separate else [values]
    strips = [zlib.compress(_predicted(plane, order, predictor)) for plane in planes]
    items = [f'<Item name="TYPE">{kind}</Item>']
    for sample, (name, unit, _) in enumerate(bands):
        items.append(f'<Item name="UNITTYPE" sample="{sample}" role="unittype">{unit}</Item>')
        items.append(f'<Item name="DESCRIPTION" sample="{sample}" role="description">{name}</Item>')
    offsets = 8 + np.cumsum([0, *map(len, strips)])
    count = len(bands)
    tags = {
        256: ("H", [COLUMNS]),
        257: ("H", [ROWS]),
        258: ("H", [32] * count),
        259: ("H", [8]),
        262: ("H", [1]),
        273: ("I", offsets[:-1].tolist()),
        277: ("H", [count]),
        278: ("H", [ROWS]),
        279: ("I", list(map(len, strips))),
        284: ("H", [2 if separate else 1]),
        317: ("H", [predictor]),
        **({338: ("H", [0] * (count - 1))} if count > 1 else {}),
        339: ("H", [3] * count),
        33550: ("d", [SPACING, SPACING, 0]),
        33922: ("d", [0, 0, 0, WEST, LAT.max(), 0]),
        34735: ("H", [1, 1, 1, 3, 1024, 0, 1, 2, 1025, 0, 1, 2, 2048, 0, 1, 4258]),
        42112: ("B", f"<GDALMetadata>{''.join(items)}</GDALMetadata>\0".encode()),
        **({} if no_data is None else {42113: ("B", f"{no_data}\0".encode())}),
    }
    body, entries = b"".join(strips), b""
    for tag, (code, content) in tags.items():
        packed = struct.pack(f"{order}{len(content)}{code}", *content)
        if len(packed) > 4:
            body += b"\0" * (len(body) % 2)
            body, packed = body + packed, struct.pack(f"{order}I", 8 + len(body))
        kind_number = {"B": 2, "H": 3, "I": 4, "d": 12}[code]
        entries += struct.pack(f"{order}HHI4s", tag, kind_number, len(content), packed)
    body += b"\0" * (len(body) % 2)
    start = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 8 + len(body))
    path.write_bytes(start + body + struct.pack(f"{order}H", len(tags)) + entries + b"\0" * 4)
    return path


def _predicted(plane, order, predictor):
    rows, columns, together = plane.shape
    if predictor == 3:
        octets = plane.astype(">f4").reshape(rows, -1, 1).view(np.uint8).transpose(0, 2, 1)
        numbers = octets.reshape(rows, 4 * columns, together)
    else:
        numbers = plane.astype("f4").view("u4")
    if predictor > 1:
        numbers = np.diff(numbers, axis=1, prepend=np.zeros_like(numbers[:, :1]))
    return numbers.astype(numbers.dtype.newbyteorder(order)).tobytes()
