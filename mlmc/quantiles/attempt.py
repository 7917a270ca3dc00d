"""One try at a quantile, on one grid. It is all that a checkpoint needs, beside that grid's samples."""

import dataclasses
from dataclasses import dataclass

from mlmc.adaptive.settings import Settings
from mlmc.adaptive.window import Survey, Window
from mlmc.base import records
from mlmc.base.errors import InputError
from mlmc.checkpoint.session import Session
from mlmc.execution.run import Run
from mlmc.quantiles.locate import STREAM, locate
from mlmc.quantiles.tail import Tail

_NOTE = "attempt"
_TIGHTEST = 0.3  # of a grid's own error. The grid's samples are then under a tenth of the cost, and cheap to give up


@dataclass(frozen=True)
class Attempt:
    number: int
    grid: Tail
    spent: float  #: before it
    min_level: int
    finest_level: int | None  #: as given, or as the pilot settled it
    is_fixed: bool  #: whether it was given
    tolerance: float  #: that the grid was made for
    request: str  #: the digest of the call that began it
    survey: Survey = dataclasses.field(default=Survey())

    @classmethod
    def first(cls, session: Session, q: float, settings: Settings) -> "Attempt":
        """The checkpoint's, if that serves this target, or else a new one from a pilot."""
        with session.reading():
            note = session.page.notes.get(_NOTE)
            last: Attempt | None = note and records.restored(cls, note)
        if last and (fixed := last.finest_level if last.is_fixed else None) != settings.finest_level:
            raise InputError(f"the checkpoint was made with finest_level = {fixed}; keep that, or give another path")
        if last and (last.finest_level or 0) > settings.max_level:
            raise InputError(f"the checkpoint has samples on level {last.finest_level}; raise max_level to that")
        if last and (last.request == session.page.request or last._serves(settings)):
            return last
        grid, onward, found, spent = locate(session, q, settings)
        attempt = cls(
            number=last.number + 1 if last else 1,
            grid=grid,
            spent=spent + (last.run(session).spent if last else 0.0),
            min_level=onward.min_level,
            finest_level=onward.finest_level,
            is_fixed=settings.finest_level is not None,
            tolerance=settings.tolerance(grid.middle),
            request=session.page.request,
            survey=found,
        )
        return attempt._noted(session)

    def widened(self, session: Session, direction: int, spent: float) -> "Attempt":
        grid, request = self.grid.widened(direction), session.page.request
        return dataclasses.replace(self, number=self.number + 1, grid=grid, spent=spent, request=request)._noted(
            session
        )

    def settings(self, asked: Settings) -> Settings:
        return dataclasses.replace(asked, min_level=self.min_level, finest_level=self.finest_level, looks_ahead=False)

    def window(self, session: Session) -> Window:
        return Window(self.run(session), self.survey)

    def run(self, session: Session) -> Run:
        on_grid = session.sampler.map(self.grid.columns, zero_below=self.grid.nodes[0])
        return session.run(on_grid, stream=STREAM + self.number, spent=self.spent)

    def _serves(self, settings: Settings) -> bool:
        """Neither the width of the cells nor a level that the pilot settled may use up the error."""
        if not (tolerance := settings.tolerance(self.grid.middle)):
            return True
        cells = self.grid.interpolation_error(self.grid.middle, self.grid.sparsity)
        is_fine = tolerance >= _TIGHTEST * self.tolerance > 0 or cells <= _TIGHTEST * tolerance
        return is_fine and self.grid.bias <= settings.bias_share**0.5 * tolerance

    def _noted(self, session: Session) -> "Attempt":
        """In place of the pilot's losses, and of the last attempt and its samples."""
        if session.checkpoint:
            session.page.restart({_NOTE: records.plain(self)})
            session.keep()
        return self
