"""Finding grid files on this computer, and what is known of those that can be fetched."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from frames.catalog.methods import GridFile
from frames.geodesy.registry import shipped_catalogs
from frames.support.errors import InputError, listing
from frames.support.files import PathLike
from frames.support.options import for_shell, in_command, option, verb

VARIABLE = "FRAMES_GRIDS"
Folders = PathLike | Iterable[PathLike] | None
_LONGEST_MODEL = 2**24  # Bytes; New Zealand's has 30,000.


@dataclass(frozen=True)
class Published:
    """A file that can be fetched. ``server`` is empty for those of PROJ-data."""

    name: str
    size: int
    licence: str
    sha256: str
    other_names: tuple[str, ...] = ()
    server: str = ""

    def __str__(self) -> str:
        return f"{self.name} ({size_text(self.size)}, {self.licence})"

    def is_content_of(self, path: Path) -> bool:
        """Whether a file has the listed size and SHA-256."""
        import hashlib

        try:
            if path.stat().st_size != self.size:
                return False
            with path.open("rb") as content:
                return hashlib.file_digest(content, "sha256").hexdigest() == self.sha256
        except OSError:
            return False


@dataclass(frozen=True)
class Grids:
    """The folders that the user named. Those of `VARIABLE` and of PROJ are searched after them."""

    named: tuple[Path, ...] = ()

    @classmethod
    def of(cls, folders: Folders) -> Grids:
        """From the ``grids`` option of a verb: None, a folder or several."""
        if folders is None:
            return cls()
        several = isinstance(folders, Iterable) and not isinstance(folders, str)
        given = list(folders) if several else [folders]  # type: ignore[arg-type]
        paths = []
        for folder in given:
            if not isinstance(folder, str | os.PathLike) or not os.path.isdir(folder):
                raise InputError(f"{option('grids')} names a folder of grids, and {folder} is none")
            paths.append(Path(folder).absolute())
        return cls(tuple(paths))

    @property
    def folders(self) -> tuple[Path, ...]:
        """Every folder that is searched, in order. Files are fetched into the first."""
        from pyproj.datadir import get_user_data_dir

        listed = filter(None, os.environ.get(VARIABLE, "").split(os.pathsep))
        others = (Path(folder).absolute() for folder in (*listed, get_user_data_dir()))
        return tuple(dict.fromkeys((*self.named, *others)))

    def find(self, file: GridFile) -> GridFile | None:
        """The file with its path, or None if it is not at hand."""
        if file.found is not None:
            return file
        for folder in filter(None, (file.beside, *self.folders)):
            for name in (file.name, *file.other_names):
                if os.path.isfile(folder / name):
                    return replace(file, found=folder / name)
        return None

    def path(self, name: PathLike) -> Path:
        """A file that the user names: as a path, or else in one of the folders."""
        if os.path.isfile(name):
            return Path(name).absolute()
        file = published_file(os.fspath(name))
        if (found := self.find(file)) is None:
            raise self.missing([file.name], "this job")
        return found.path

    def missing(self, names: Sequence[str], needed_by: str, hint: str = "") -> InputError:
        """The error for files that are not at hand, with the command that fetches them."""
        names = list(dict.fromkeys(names))
        known = [name for name in names if name in published()]
        described = [str(published().get(name, name)) for name in names]
        are, them = ("is", "it") if len(names) == 1 else ("are", "them")
        message = (
            f"{needed_by} needs {listing(described, 12)}, which {are} not in "
            f"{' or '.join(map(str, self.folders))}. "
        )
        if unknown := [name for name in names if name not in known]:
            message += f"PROJ-data does not have {listing(unknown)}: get it from its publisher. "
        message += f"{hint}Name the folder that holds {them} with {option('grids')}"
        if known:
            message += f", or fetch {them} with: {self.fetch_command(known)}"
        return InputError(message)

    def substitute(self, wanted: GridFile, used: GridFile) -> str:
        """The warning that a file is used because a better one is not at hand."""
        message = f"{used.name} is used, as {wanted.name}, which comes first, is not at hand"
        if wanted.name not in published():
            return message
        return f"{message}; fetch that with: {self.fetch_command([wanted.name])}"

    def fetch_command(self, names: Sequence[str]) -> str:
        """The command, or the call in Python, that fetches files into the first folder."""
        folder = [str(folder) for folder in self.named[:1]]
        if in_command():
            into = (option("grids", each) for each in folder)
            return " ".join([verb("grids"), option("fetch"), *map(for_shell, names), *into])
        arguments = [*map(repr, names), *(f"grids={each!r}" for each in folder)]
        return f"{verb('fetch_grids')}({', '.join(arguments)})"


@cache
def published() -> Mapping[str, Published]:
    """The files that can be fetched, by name."""
    folder = next(iter(shipped_catalogs())).parent
    files = {}
    for line in (folder / "grids.tsv").read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            name, size, licence, sha256, others, server = (*line.split("\t"), "", "")[:6]
            files[name] = Published(name, int(size), licence, sha256, tuple(others.split()), server)
    return files


def published_file(name: str) -> GridFile:
    """A file by its name in PROJ-data, with any other names that it goes by."""
    return GridFile(name, published()[name].other_names if name in published() else ())


def model_parts(model: Path) -> list[str]:
    """The names of the grids that the master file of a deformation model refers to."""
    try:
        if model.stat().st_size > _LONGEST_MODEL:
            raise ValueError
        components = json.loads(model.read_bytes())["components"]
        names = [component["spatial_model"]["filename"] for component in components]
        if not all(isinstance(name, str) and "\0" not in name for name in names):
            raise ValueError
    except OSError as error:
        raise InputError(f"cannot read {model}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{model} is not the master file of a deformation model") from None
    return list(dict.fromkeys(names))


def size_text(size: int) -> str:
    """``3.0 MB`` or ``84 kB``."""
    return f"{size / 1e6:.1f} MB" if size >= 1e6 else f"{max(round(size / 1e3), 1)} kB"
