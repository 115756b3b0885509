"""Finding grid files on this computer."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from frames.catalog.operations import GridFile
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.options import option

VARIABLE = "FRAMES_GRIDS"
Folders = PathLike | Iterable[PathLike] | None


@dataclass(frozen=True)
class Grids:
    """The folders that the user named. Those of `VARIABLE` and of PROJ are searched after them."""

    named: tuple[Path, ...] = ()

    @classmethod
    def of(cls, folders: Folders) -> Grids:
        """From the ``grids`` option of a verb: None, a folder or several."""
        if folders is None:
            return cls()
        given = [folders] if isinstance(folders, str | os.PathLike) else list(folders)
        for folder in given:
            if not os.path.isdir(folder):
                raise InputError(f"{option('grids')} names a folder of grids, and {folder} is none")
        return cls(tuple(Path(folder).absolute() for folder in given))

    @property
    def folders(self) -> tuple[Path, ...]:
        """Every folder that is searched, in order."""
        from pyproj.datadir import get_user_data_dir

        listed = filter(None, os.environ.get(VARIABLE, "").split(os.pathsep))
        others = (Path(folder).absolute() for folder in (*listed, get_user_data_dir()))
        return tuple(dict.fromkeys((*self.named, *others)))

    def find(self, file: GridFile) -> GridFile | None:
        """The file with its path, or None if it is not at hand."""
        if file.found is not None:
            return file
        for folder in self.folders:
            for name in (file.name, *file.other_names):
                if (folder / name).is_file():
                    return replace(file, found=folder / name)
        return None

    def path(self, name: PathLike) -> Path:
        """A file that the user names: as a path, or else in one of the folders."""
        if os.path.isfile(name):
            return Path(name).absolute()
        found = self.find(GridFile(os.fspath(name)))
        if found is None:
            raise InputError(f"there is no grid {name}")
        return found.path
