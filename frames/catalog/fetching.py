"""Fetching grids, only when asked: each file is verified, and written whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from frames.catalog.grids import Folders, Grids, Published, model_parts, published
from frames.core.result import Displayable
from frames.support.errors import InputError, suggestion
from frames.support.files import whole_file

SERVER = "https://cdn.proj.org"
# PROJ's own name for another server.
SERVER_VARIABLE = "PROJ_NETWORK_ENDPOINT"
_PATIENCE = 60  # Seconds of silence.
_PIECE = 2**20  # Bytes.


@dataclass(frozen=True)
class GridListing(Displayable):
    """Folders of grids, and files by name with where they are, if anywhere. To be shown."""

    _report = "grids"
    folders: tuple[Path, ...]
    files: tuple[tuple[str, Path | None], ...]
    fetched: bool = False


def fetch_grids(*names: str, grids: Folders = None, server: str | None = None) -> tuple[Path, ...]:
    """Download grids. Nothing else in the library uses the network.

    Each file's size and SHA-256 must be those that the package lists. A file that is already in
    the folder, and right, is kept. A deformation model comes with the grids that it names.

    Parameters
    ----------
    *names
        Files of PROJ-data, as the error for a missing grid names them.
    grids
        The folder to put them in, which is made if need be. By default it is the first in the
        variable ``FRAMES_GRIDS``, or else PROJ's user folder.
    server
        The address of a mirror. By default the variable ``PROJ_NETWORK_ENDPOINT``, or else
        ``https://cdn.proj.org``.

    Returns
    -------
    tuple of Path
        Where the files are.

    Raises
    ------
    InputError
        If a name is not listed, the server cannot be reached, or what arrives is not the file.
        No part of that file is then left behind.

    Examples
    --------
    >>> fetch_grids()
    ()
    """
    files = [_listed(name) for name in dict.fromkeys(names)]
    if not files:
        return ()
    usual = server or os.environ.get(SERVER_VARIABLE) or SERVER
    if not usual.lower().startswith(("https://", "http://")):
        raise InputError(f"a server's address starts with https:// or http://; got {usual!r}")
    folder = _folder(grids)
    paths = []
    for file in files:
        paths.append(_fetch(file, folder, server or file.server or usual))
        if (
            file.name.endswith(".json")
            and b'"deformation_model_master_file"' in paths[-1].read_bytes()
        ):
            files += [part for part in map(_listed, model_parts(paths[-1])) if part not in files]
    return tuple(paths)


def _listed(name: str) -> Published:
    if name not in published():
        raise InputError(
            f"{str(name)[:80]!r} is not among the grids that can be fetched and verified"
            f"{suggestion(str(name)[:80], published())}; get it from its publisher"
        )
    return published()[name]


def _folder(grids: Folders) -> Path:
    folder = Path(grids) if isinstance(grids, str | os.PathLike) else Grids.of(grids).folders[0]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    return folder.absolute()


def _fetch(file: Published, folder: Path, server: str) -> Path:
    path = folder / file.name
    if not file.is_content_of(path):
        address = f"{server.rstrip('/')}/{file.name}"
        with whole_file(path) as scratch:
            with scratch.open("wb") as output:
                _download(address, output, file.size)
            if not file.is_content_of(scratch):
                differs = "SHA-256" if scratch.stat().st_size == file.size else "size"
                raise InputError(
                    f"what {address} sent is not the {file.name} that frames lists: its {differs} "
                    "differs, so nothing is kept. If another try gives the same, a proxy may be "
                    "in the way, or the publisher may have re-issued the file. Then download it "
                    f"into {folder} yourself: if it is whole, it is used, with a warning"
                )
    return path


def _download(address: str, output: BinaryIO, size: int) -> None:
    """Copy what the server sends, but stop once that is more than ``size`` bytes."""
    from urllib.request import Request, urlopen

    with _reaching(address):
        response = urlopen(Request(address, headers={"User-Agent": "frames"}), timeout=_PATIENCE)
    with response:
        while output.tell() <= size:
            with _reaching(address):
                piece = response.read(min(_PIECE, size + 1 - output.tell()))
            if not piece and response.length:
                raise InputError(f"cannot fetch {address}: the transfer broke off; try again")
            if not piece:
                return
            output.write(piece)


@contextmanager
def _reaching(address: str) -> Iterator[None]:
    """Tell a fault of the network from one of the disk."""
    from http.client import HTTPException
    from urllib.error import HTTPError

    try:
        yield
    except HTTPError as error:
        error.close()
        raise InputError(f"cannot fetch {address}: {error.code} {error.reason}") from None
    except (OSError, HTTPException, ValueError) as error:
        raise InputError(f"cannot fetch {address}: {getattr(error, 'reason', error)}") from None
