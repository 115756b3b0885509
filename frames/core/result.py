"""What every result shares: its members, statistics by name, and the ways to show it."""

from __future__ import annotations

import importlib
from collections.abc import Iterator, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from frames.support.arrays import all_read_only

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from frames.core.points import Points
    from frames.support.arrays import Floats

# Reports sit on a higher storey than the values they describe. This is the one call upwards, so
# that a value can show itself.
PRESENTER = "frames.reports.present"

Record = TypeVar("Record", covariant=True)


class Statistics(Mapping[str, Any]):
    """Named figures, read as ``statistics.sigma0`` or ``statistics["sigma0"]``.

    Each verb has a subclass that annotates its figures, so a type checker knows them.
    """

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    if not TYPE_CHECKING:  # A type checker that saw this would accept any name.

        def __getattr__(self, name):
            raise AttributeError(f"no statistic {name!r}; there are {', '.join(self)}")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("statistics are immutable")

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return f"Statistics({', '.join(f'{key}={value!r}' for key, value in self.items())})"


class Displayable:
    """A value that can show itself."""

    # The module of `frames.reports` that describes this kind of value.
    _report: ClassVar[str]

    def report(self, *, full: bool = False) -> str:
        """The report that the command prints. Long tables are cut unless ``full`` is true."""
        return _presenter().text(self, full=full)

    def as_html(self) -> str:
        """The self-contained page that ``--report`` writes."""
        return _presenter().page(self)

    def as_json(self) -> dict[str, Any]:
        """The object that ``--json`` prints, in metres, radians and years."""
        return _presenter().json_object(self)

    def tables(self) -> dict[str, DataFrame]:
        """Every table of the report as a pandas DataFrame, by its title.

        Rows are not cut nor numbers rounded. They are in the report's units, which the columns'
        titles name, as in ``sx [mm]``.
        """
        return _presenter().tables(self)

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """A Matplotlib figure of the result.

        With ``ax``, the main plot is drawn on those axes; with a list of axes, the first so many.
        """
        return _presenter().figure(self, ax)

    def _repr_html_(self) -> str:
        return _presenter().fragment(self)


class Result(Displayable, Generic[Record]):
    """What a verb gives. It is immutable, and can stand wherever points are wanted.

    A subclass gives each member below as a field or a property. Whatever its report needs beyond
    them is one typed record, which `record_of` hands out.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(all_read_only(state))

    if TYPE_CHECKING:  # Declared only, so that a dataclass may have fields of these names.

        @property
        def points(self) -> Points: ...
        @property
        def statistics(self) -> Statistics: ...
        @property
        def residuals(self) -> Floats: ...
        @property
        def redundancy(self) -> Floats: ...
        @property
        def warnings(self) -> tuple[str, ...]: ...
        @property
        def _record(self) -> Record: ...


def record_of(result: Result[Record]) -> Record:
    """What a verb kept for its report, and for other verbs."""
    return result._record


def report_name(value: Displayable) -> str:
    """The module of `frames.reports` that describes a value."""
    return value._report


def _presenter() -> ModuleType:
    return importlib.import_module(PRESENTER)
