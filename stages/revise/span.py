"""A run of segments under revision: each one's shortlist, and which solution it now holds."""

import numpy as np

from stages.decode.problem import MOST, STEP, UNIT
from stages.decode.search import QUICK, THOROUGH
from stages.decode.shortlist import Shortlist, new_shortlist
from stages.decode.sweep import Discharges
from stages.grid import PHASES
from stages.window import Window


class Span:
    """Decodes the segments thoroughly when it is made, and keeps the window in step after that."""

    def __init__(self, window: Window, segments: np.ndarray) -> None:
        self.window, self.segments = window, segments
        self.origins = segments[:, 0] * PHASES
        self.shortlists = new_shortlist(len(segments))
        verdicts = window.decode(segments, THOROUGH, shortlists=self.shortlists)
        self.chosen, self.misfits = verdicts.best, verdicts.misfits

    def consider(self, row: int, solution: np.ndarray) -> None:
        """Decode one segment again, with a solution (2, size) from elsewhere on its shortlist."""
        own = Shortlist(*(array[row : row + 1] for array in self.shortlists))
        free = np.flatnonzero(own.sizes[0] < 0)
        place = free[0] if len(free) else own.totals[0].argmax()
        size = own.sizes[0, place] = min(solution.shape[1], MOST)
        own.solutions[0, place, :, :size] = solution[:, :size]
        verdicts = self.window.decode(self.segments[row : row + 1], QUICK, shortlists=own)
        self.chosen[row], self.misfits[row] = verdicts.best[0], verdicts.misfits[0]

    def members(self, rows: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, Discharges]:
        """Return the discharges of one solution for each of `rows`, and each one's owner."""
        solutions = self.shortlists.solutions[rows, places]
        held = np.arange(MOST) < self.shortlists.sizes[rows, places][:, None]
        owners, k = np.divmod(np.flatnonzero(held), MOST)
        positions = self.origins[rows[owners]] + solutions[owners, STEP, k]
        return owners, Discharges(solutions[owners, UNIT, k].astype(np.int64), positions)

    def choose(self, places: np.ndarray) -> None:
        """Make each segment hold the solution at the given place."""
        rows = np.flatnonzero(places != self.chosen)
        if len(rows):
            edges = (self.segments[rows] * PHASES).ravel()
            old = edges.searchsorted(self.window.found.positions, side="right") % 2 == 1
            self.window.replace(old, self.members(rows, places[rows])[1])
            self.chosen = places
