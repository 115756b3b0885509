"""The lines of a long JSON table through Arrow, which prints numbers five times faster.

Arrays cross by their buffers, because Arrow's own conversions import pandas.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from frames.support.arrays import Floats, Mask


def lines(labels: Sequence[str], columns: Sequence[Floats | list[str]], ending: str) -> str:
    """For each row, every label followed by its cell, then ``ending``. All texts are ASCII."""
    parts = []
    for label, cells in zip(labels, columns, strict=True):
        parts += [_text(label), _texts(cells) if isinstance(cells, list) else _numbers(cells)]
    joined = _joined(*parts, _text(ending))
    _, offsets, data = joined.buffers()
    return str(memoryview(data)[: np.frombuffer(offsets, np.int64)[len(joined)]], "ascii")


def _numbers(values: Floats) -> Any:
    """The shortest texts that read back as the same doubles; null for what is not finite."""
    values = np.ascontiguousarray(values, dtype=np.float64)
    array = pa.Array.from_buffers(pa.float64(), len(values), [None, pa.py_buffer(values)])
    texts = pc.cast(array, pa.large_string())
    if (whole := values == np.floor(values)).any():
        bare = pc.and_not(_mask(whole), pc.match_substring(texts, "e"))
        texts = pc.if_else(bare, _joined(texts, _text(".0")), texts)
    finite = np.isfinite(values)
    return texts if finite.all() else pc.if_else(_mask(finite), texts, _text("null"))


def _joined(*parts: Any) -> Any:
    return pc.binary_join_element_wise(*parts, _text(""))


def _texts(texts: list[str]) -> Any:
    offsets = np.zeros(len(texts) + 1, dtype=np.int64)
    np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer("".join(texts).encode("ascii"))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def _text(text: str) -> Any:
    return _texts([text])[0]


def _mask(marks: Mask) -> Any:
    bits = pa.py_buffer(np.packbits(marks, bitorder="little"))
    return pa.Array.from_buffers(pa.bool_(), len(marks), [None, bits])
