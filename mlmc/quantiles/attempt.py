"""One try at a quantile or a distribution, on one grid. A checkpoint needs only this and that grid's samples."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from mlmc.adaptive.settings import Settings
from mlmc.adaptive.window import Survey, Window
from mlmc.base import records
from mlmc.base.errors import InputError
from mlmc.checkpoint.session import Session
from mlmc.execution.run import Run
from mlmc.quantiles.locate import STREAM, Located

_NOTE = "attempt"
A = TypeVar("A", bound="Attempt")


class OffGrid(Exception):
    """The grid has proved not to serve. The argument is the one to try next."""


@dataclass(frozen=True)
class Attempt:
    number: int
    grid: Any  #: A subclass gives its type, by which a checkpoint's is read.
    spent: float  #: before it
    min_level: int
    finest_level: int | None  #: as given, or as the pilot settled it
    is_fixed: bool  #: whether it was given
    tolerance: float  #: that the grid was made for
    request: str  #: the digest of the call that began it
    survey: Survey = dataclasses.field(default=Survey())

    @classmethod
    def first(cls: type[A], session: Session, settings: Settings, locate: Callable[[Session, Settings], Located]) -> A:
        """The checkpoint's, if that serves this target, or else a new one from a pilot."""
        with session.reading():
            note = session.page.notes.get(_NOTE)
            last: A | None = note and records.restored(cls, note)
        if last and (fixed := last.finest_level if last.is_fixed else None) != settings.finest_level:
            raise InputError(f"the checkpoint was made with finest_level = {fixed}; keep that, or give another path")
        if last and (last.finest_level or 0) > settings.max_level:
            raise InputError(f"the checkpoint has samples on level {last.finest_level}; raise max_level to that")
        if last and (last.request == session.page.request or last.grid.serves(settings, last.tolerance)):
            return last
        grid, onward, found, spent = locate(session, settings)
        attempt = cls(
            number=last.number + 1 if last else 1,
            grid=grid,
            spent=spent + (last.run(session).spent if last else 0.0),
            min_level=onward.min_level,
            finest_level=onward.finest_level,
            is_fixed=settings.finest_level is not None,
            tolerance=grid.tolerance(settings),
            request=session.page.request,
            survey=found,
        )
        return attempt._noted(session)

    def moved(self: A, session: Session, grid: Any, spent: float) -> A:
        request = session.page.request
        return dataclasses.replace(self, number=self.number + 1, grid=grid, spent=spent, request=request)._noted(
            session
        )

    def settings(self, asked: Settings) -> Settings:
        return dataclasses.replace(asked, min_level=self.min_level, finest_level=self.finest_level, looks_ahead=False)

    def window(self, session: Session) -> Window:
        return Window(self.run(session), self.survey)

    def run(self, session: Session) -> Run:
        return session.run(self.grid.of(session.sampler), stream=STREAM + self.number, spent=self.spent)

    def _noted(self: A, session: Session) -> A:
        """In place of the pilot's losses, and of the last attempt and its samples."""
        if session.checkpoint:
            session.page.restart({_NOTE: records.plain(self)})
            session.keep()
        return self
