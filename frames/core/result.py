"""What every result shares: statistics by name, and the ways to show it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar


class Statistics(Mapping[str, Any]):
    """Named figures, read as ``statistics.sigma0`` or ``statistics["sigma0"]``."""

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    def __getattr__(self, name: str) -> Any:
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
    """A value that can show itself.

    Reports sit on a higher floor than the values they describe, so the package hands them down
    through ``_presenter`` when it is imported.
    """

    # The module of `frames.reports` that describes this kind of value.
    _report: ClassVar[str]
    _presenter: ClassVar[Callable[[], Any]]

    def report(self, *, full: bool = False) -> str:
        """The report that the command prints. Long tables are cut unless ``full`` is true."""
        return Displayable._presenter().text(self, full=full)

    def as_html(self) -> str:
        """The self-contained page that ``--report`` writes."""
        return Displayable._presenter().page(self)

    def as_json(self) -> dict[str, Any]:
        """The object that ``--json`` prints, in metres, radians and years."""
        return Displayable._presenter().json_object(self)

    def plot(self) -> Any:
        """A Matplotlib figure of the result."""
        return Displayable._presenter().figure(self)

    def _repr_html_(self) -> str:
        return Displayable._presenter().fragment(self)
