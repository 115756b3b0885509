"""The ITRF's post-seismic models, as a table (``.dat``) or as SINEX."""

from __future__ import annotations

import math
import re

import numpy as np

from frames.core.covariance import Covariance
from frames.formats.sinex.blocks import Block, SinexFile, code_field, number, parse_epoch
from frames.formats.sinex.matrix import read_listed
from frames.formats.sinex.parameters import Parameter, read_parameters, require_all, sigmas_of
from frames.formats.sinex.sites import site_columns
from frames.formats.sinex.system import ESTIMATE, MATRIX
from frames.geodesy.units import MM
from frames.stations.postseismic import COMPONENTS, PostSeismic, StationModel, Term
from frames.support.errors import InputError

EARTHQUAKE = re.compile(
    r"^ ?(\S{1,4}) +(?:(\S{1,2}) +)?(\d{5}[MS]\d{3}) +(\d\d:\d{3}:\d{5}) +(E +\d.*)", re.M | re.A
)
_KIND = re.compile(r"([AT])(LOG|EXP)_([ENUH])")
# Whether each term of the table's models is logarithmic.
_MODELS: dict[str, tuple[bool, ...]] = {
    "0": (),
    "1": (True,),
    "2": (False,),
    "3": (True, False),
    "4": (False, False),
}
_MODELS["5"] = (True, True)  # From ITRF2020 on.
_SHORTEST = 1e-9  # Years of relaxation.


def read_table(path: str, text: str) -> PostSeismic:
    """Three lines an earthquake: a model's number, then amplitudes in mm and times in years."""
    rows = enumerate(text.split("\n"), 1)
    lines = [(line, row) for line, row in rows if row.strip() and row.lstrip()[0] not in "*#"]
    models: dict[tuple[str, str, str], list[Term]] = {}
    for index, (line, row) in enumerate(lines):
        try:
            if index % 3 == 0:
                found = EARTHQUAKE.match(row)
                if found is None:
                    raise InputError("expected a code, a DOMES number, an epoch and E")
                identity = (found[1].upper(), code_field(found[2] or ""), found[3])
                terms, epoch, row = models.setdefault(identity, []), parse_epoch(found[4]), found[5]
            terms += _table_terms(row.split(), epoch, index % 3)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}; correct the line") from None
    if len(lines) % 3:
        raise InputError(f"{path}, line {lines[-1][0]}: the file is cut short; get a whole copy")
    return PostSeismic(path, {key: StationModel(tuple(terms)) for key, terms in models.items()})


def holds_model(file: SinexFile) -> bool:
    """Whether a SINEX file's parameters are post-seismic terms, with no positions."""
    block = file.blocks.get(ESTIMATE)
    if block is None or file.data.find(b" STAX ", block.start, block.end) >= 0:
        return False
    return any(_KIND.fullmatch(text[7:13]) for _, text in block.lines())


def read_sinex_model(file: SinexFile) -> PostSeismic:
    """The terms with each station's own covariance."""
    block = file.blocks[ESTIMATE]
    parameters = read_parameters(block)
    require_all(file, block, parameters)
    variances = sigmas_of(parameters) ** 2
    matrix = None
    if MATRIX in file.blocks:
        triangle = read_listed(
            file.blocks[MATRIX],
            [parameter.number for parameter in parameters],
            trimmed=file.trimmed,
        )
        if triangle.inverse or ((triangle.diagonal() == 0) & (variances > 0)).any():
            raise triangle.block.error("a post-seismic model needs a whole COVA or CORR matrix")
        matrix = triangle.dense()
    models = {}
    stations = _paired_rows(block, parameters)
    numbers = site_columns(file, [(*key, "") for key in stations])["domes"]
    for ((code, point), pairs), domes in zip(stations.items(), numbers, strict=True):
        rows = np.ravel(pairs)
        covariance = np.diag(variances[rows]) if matrix is None else matrix[np.ix_(rows, rows)]
        try:
            Covariance.from_dense(covariance, len(rows), names=[code])
        except InputError as error:
            raise file.blocks.get(MATRIX, block).error(str(error)) from None
        terms = (_sinex_term(block, parameters[one], parameters[other]) for one, other in pairs)
        models[code.upper(), point, domes] = StationModel(tuple(terms), covariance)
    return PostSeismic(file.path, models)


def _table_terms(words: list[str], epoch: float, component: int) -> list[Term]:
    if len(words) < 2 or words[0] != COMPONENTS[component] or words[1] not in _MODELS:
        raise InputError(f"expected {COMPONENTS[component]} and a model from 0 to 5")
    kinds = _MODELS[words[1]]
    values = [number(word) for word in words[2:] if not word.isalpha()]
    if len(values) != 2 * len(kinds):
        raise InputError(f"model {words[1]} has {2 * len(kinds)} numbers, not {len(values)}")
    pairs = zip(kinds, values[::2], values[1::2], strict=True)
    return [_checked(Term(epoch, component, kind, size * MM, time)) for kind, size, time in pairs]


def _checked(term: Term) -> Term:
    if term.relaxation < _SHORTEST or math.isnan(term.earthquake):
        raise InputError("a term needs the earthquake's epoch and a relaxation time above zero")
    return term


def _paired_rows(
    block: Block, parameters: list[Parameter]
) -> dict[tuple[str, str], list[tuple[int, int]]]:
    """Each station's amplitudes with their relaxation times, which follow in the same order."""
    groups: dict[tuple[object, ...], dict[str, list[int]]] = {}
    for row, parameter in enumerate(parameters):
        if not _KIND.fullmatch(parameter.kind):
            raise block.error(f"{parameter.kind!r} is not a post-seismic term", parameter.line)
        key = (parameter.key[:2], parameter.kind[1:], parameter.epoch)
        groups.setdefault(key, {"A": [], "T": []})[parameter.kind[0]].append(row)
    stations: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for group in groups.values():
        last = parameters[max(group["A"] + group["T"])]
        if len(group["A"]) != len(group["T"]):
            raise block.error(f"{last.label} lacks its amplitude or its time", last.line)
        stations.setdefault(last.key[:2], []).extend(zip(group["A"], group["T"], strict=True))
    return stations


def _sinex_term(block: Block, amplitude: Parameter, time: Parameter) -> Term:
    component = COMPONENTS.index(amplitude.kind[-1].replace("H", "U"))
    logarithmic = "LOG" in amplitude.kind
    try:
        return _checked(Term(amplitude.epoch, component, logarithmic, amplitude.value, time.value))
    except InputError as error:
        raise block.error(str(error), time.line) from None
