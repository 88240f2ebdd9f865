"""A repr for terminals and for notebooks, from one table of facts."""

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping

from roadpriv._base.console import printable


class Summarised(ABC):
    """Shows a few facts. None of them may be a position."""

    @abstractmethod
    def _facts(self) -> Mapping[str, object]: ...

    @property
    def _title(self) -> str:
        return next(kind.__name__ for kind in type(self).__mro__ if not kind.__name__.startswith("_"))

    def __repr__(self) -> str:
        return printable(f"<{self._title}: {' | '.join(f'{name}: {value}' for name, value in self._facts().items())}>")

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left">{}</td>'.format
        rows = (cell(html.escape(name)) + cell(html.escape(str(value))) for name, value in self._facts().items())
        head = f'<tr><th colspan="2" style="text-align:left">{self._title}</th></tr>'
        return f"<table>{head}{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def facts_of(thing: Summarised) -> dict[str, object]:
    """Give the facts that an object shows."""
    return dict(thing._facts())  # noqa: SLF001
