"""A run under review: its edits, its signal, and the work that goes on behind the page."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from stages.errors import InputError, StreamerError
from streamer.compiling import CompileProgress
from streamer.edits import table
from streamer.edits.store import Conflict, Store
from streamer.review.pages import Pages, open_signal
from streamer.review.survey import Place, Survey

SAVE_AT_ONCE = 50_000  # discharges; a longer table is written when the person pauses
PAUSE_S = 3.0
TICK_S = 0.05
HEAD_START_S = 1.0  # that the page of a long run has, over the work that can wait
MOST_DETOURS = 3  # pages that are examined for one step to the next place


class _Overtaken(Exception):
    pass


class Session:
    """Any thread may use it. `say` gets what the person at the terminal should know."""

    def __init__(self, folder: Path, say: Callable[[str], None]) -> None:
        self.store = Store(folder, hurried=True)
        self.pages: Pages | None = None
        self.signal_problem: str | None = None
        self.notice: str | None = None
        """What has happened to the folder's table, or stands in the way of writing it."""
        self.by_hand = False
        self.opened = time.time()
        self.loaded = 0
        """Counts the parts that have come since the start: the signal, gaps and markers."""
        self.examined = 0.0
        """The share of the signal that has been held against the present discharges."""
        self.progress: float | None = None
        """Of the long piece of work that is in hand."""
        self.compiled = 1.0
        """The share of the numerical code that is ready. The signal follows when all is."""
        self._compile_progress = CompileProgress()
        self.editing = threading.Lock()
        self._survey, self._say = Survey(), say
        self._closing, self._cancelled = threading.Event(), threading.Event()
        self._verified = threading.Event()
        self._callers: list[None] = []
        self._stale: tuple[int, list[int]] = (-1, [])
        self._saved = -1
        self._is_long = len(self.store.automatic.discharges) > SAVE_AT_ONCE
        self._touched_at, self._focus_s = 0.0, 0.0
        self._thread: threading.Thread | None = None

    def start(self, recording: Path | None, dtype: str | None) -> None:
        """Begin to load the signal and to examine it. A recording that is named must open."""
        if recording is not None:
            self.locate(recording, dtype)
        self._thread = threading.Thread(target=self._work, args=(dtype,), daemon=True)
        self._thread.start()

    def locate(self, recording: Path | None, dtype: str | None) -> None:
        """Open the signal."""
        run = self.store.automatic
        self.pages = Pages(run, open_signal(run, recording, dtype), self._note_compiling)
        self.signal_problem, self.loaded = None, self.loaded + 1

    def _note_compiling(self, share: float) -> None:
        self.compiled = share
        self._compile_progress(share)

    def close(self) -> None:
        """Stop all work, and leave the folder's results up to date."""
        self._closing.set()
        self._cancelled.set()
        if self._thread is not None:
            self._thread.join(PAUSE_S)
        with self.editing:
            self._save()

    def need_pages(self) -> Pages:
        """Return the signal's pages, or raise `InputError`."""
        if self.pages is None:
            raise InputError(f"That needs the signal. {self.signal_problem or 'It is loading.'}")
        return self.pages

    @contextmanager
    def first(self) -> Iterator[None]:
        """Hold the background work back while a person waits."""
        self._callers.append(None)
        try:
            yield
        finally:
            self._callers.pop()

    @contextmanager
    def working(self) -> Iterator[Callable[[float], None]]:
        """Lend the function with which long work reports, and by which `cancel` stops it."""

        def advance(share: float) -> None:
            if self._cancelled.is_set():
                raise InputError("Stopped. Nothing was changed.")
            self.progress = share

        self._cancelled.clear()
        try:
            yield advance
        finally:
            self.progress = None

    def cancel(self) -> None:
        """Stop the long work that is in hand."""
        self._cancelled.set()

    def edited(self, near_s: float | None = None) -> None:
        """Follow up an edit."""
        self._focus_s = self._focus_s if near_s is None else near_s
        if self.pages is not None:
            self.examined = min(self.examined, 1 - 1 / self.pages.count)
        self._save_soon()

    def _save_soon(self) -> None:
        self._touched_at = time.monotonic()
        if not self._is_long:
            self._save()

    def next_place(self, seen: Sequence[Sequence[float]], unit: int | None) -> Place | None:
        """Return the worst place that is neither checked nor in the spans `seen`."""
        run, _ = self.store.look()
        done, pages = [*seen, *self.store.net().checked], self.pages
        for _ in range(MOST_DETOURS):
            place = self._survey.worst(pages, run, done, unit)
            if not place or not pages or self._survey.is_current(pages, run, pages.of(place[0])):
                return place
            self._survey.examine(pages, run, pages.of(place.time_s))
        return self._survey.worst(pages, run, done, unit)

    def _wait_for_callers(self) -> None:
        while self._callers and not self._closing.wait(TICK_S):
            pass

    def _give_way(self) -> None:
        """Wait while a person does, and give up a table that a later edit has overtaken."""
        self._wait_for_callers()
        if time.monotonic() < self._touched_at + PAUSE_S:
            raise _Overtaken

    def _save(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Write the results if they are behind the edits; a failure is said, and tried again."""
        version = self.store.log.version
        if version == self._saved:
            return
        try:
            if table.is_behind(self.store.log) and (kept := self.store.save(meanwhile)):
                self.by_hand = False
                folder = table.quoted(self.store.folder)
                self._tell(
                    f"The table that was changed by hand is kept as {kept}. If it is not adopted "
                    f"yet: emg-streamer edit {folder} --from {table.quoted(kept)}"
                )
            elif not self.by_hand and self.notice and self.notice.startswith("The edits are safe"):
                self.notice = None
            self._saved = version
        except InputError as error:
            self._touched_at = time.monotonic()
            self._tell(f"The edits are safe, but discharges.csv is behind them. {error}")

    def _tell(self, notice: str) -> None:
        if notice != self.notice:
            self.notice = notice
            self._say(notice)

    def _work(self, dtype: str | None) -> None:
        with self.first():
            self._load(dtype)
            if self._is_long:
                self._prepare_first_page()
        while not self._closing.is_set():
            if not self._verified.wait(TICK_S):
                continue
            if time.monotonic() > self._touched_at + PAUSE_S:
                with suppress(_Overtaken):
                    self._save(self._give_way if self._is_long else lambda: None)
            try:
                if self._callers or not self._examine_next():
                    self._closing.wait(TICK_S)
            except (StreamerError, OSError) as error:  # one bad page must not stop the others
                self._tell(f"A part of the signal could not be examined. {error}")
                self._closing.wait(TICK_S)

    def _load(self, dtype: str | None) -> None:
        threading.Thread(target=self._complete, daemon=True).start()
        try:
            if self.pages is None:
                self.locate(None, dtype)
        except (InputError, OSError) as error:
            self.signal_problem = str(error)
            self._say(f"{error} Give the recording's place on the page, or with --recording FILE.")

    def _prepare_first_page(self) -> None:
        """Condition the signal that a page asks for first, while the browser loads that page."""
        due = time.monotonic() + HEAD_START_S
        if self.pages is not None:
            with suppress(StreamerError, OSError):  # the page is told when it asks
                self.pages.signal(0)
        self._closing.wait(due - time.monotonic())

    def _complete(self) -> None:
        store = self.store
        try:
            if store.is_changed_by_hand():
                self.by_hand, self._saved = True, store.log.version
                self._tell(table.table_notice(store.automatic, store.log) or "")
            self._verified.set()
            store.complete(self._wait_for_callers)
            self.loaded += 1
        except (InputError, OSError) as error:
            self._tell(str(error))

    def _examine_next(self) -> bool:
        """Examine one page, the nearest to the last edit that needs it. Tell whether one did."""
        if (pages := self.pages) is None:
            return False
        run, revision = self.store.look()
        current: list[int] = []
        if self._stale[0] != revision:  # ratings that an undo took away are made again, too
            current = [p for p in range(pages.count) if self._survey.is_current(pages, run, p)]
            self._stale = revision, sorted(set(range(pages.count)) - set(current))
        if stale := self._stale[1]:
            page = min(stale, key=lambda page: abs(page - pages.of(self._focus_s)))
            stale.remove(page)
            if not self._survey.is_current(pages, run, page):
                self._survey.examine(pages, run, page)
            current.append(page)
        ratings = current and self._survey.ratings(pages, run, self.store.net(), current)
        if ratings and not self.by_hand:
            with self.editing, suppress(Conflict):
                if not self._closing.is_set():
                    self.store.rate(ratings, revision)
                    self._save_soon()
        if revision == self.store.log.revision:
            self.examined = 1 - len(stale) / pages.count
        return bool(current)
