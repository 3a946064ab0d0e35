"""Keeps the engine's sessions in the state directory, without ever holding up an epoch."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from decoders.files import FileError
from rtd.engine.core import Engine
from rtd.logs import LimitedLog
from rtd.monitor.journal import Journal
from rtd.report import write_report
from rtd.report.figures import adopted_position
from rtd.storage.files import unused_name
from rtd.storage.state import StateStore
from solvers.sessions.history import SessionReport
from solvers.snapshot import Snapshot
from solvers.solution import Mode

RESULTS_FOLDER = "results"  # in the state directory
_RESULTS_HELD = 20  # while the disk refuses them


class SessionSaver:
    """Its methods run in the engine's thread, and the writing in another. `interval` is in s.

    Without a `folder`, closed sessions are only logged and shown to `on_closed`.
    """

    def __init__(
        self,
        engine: Engine,
        folder: Path | None,
        interval: float,
        journal: Journal,
        on_closed: Callable[[SessionReport], None],
    ) -> None:
        self._on_closed = on_closed
        self._engine, self._interval, self._journal = engine, interval, journal
        self._store = StateStore(folder) if folder and engine.session_modes else None
        self._writer = ThreadPoolExecutor(1)
        self._saving: Future[None] | None = None
        self._saved, self._changed = time.monotonic(), False
        self._results: deque[SessionReport] = deque(maxlen=_RESULTS_HELD)
        self._log = LimitedLog()

    def restore(self) -> None:
        if self._store is None:
            if self._engine.session_modes:
                message = "No state directory: a restart begins the sessions afresh."
                self._log.info("unsaved", message)
            return
        for mode in self._engine.session_modes:
            with self._journal.containing("state"):
                for notice in self._store.load(mode, partial(self._restore, mode)):
                    self._journal.notice("state", notice)

    def _restore(self, mode: Mode, snapshot: Snapshot) -> None:
        self._engine.restore(mode, snapshot)
        self._log.info("restored", "session restored", mode=mode.value)

    def after_epoch(self) -> None:
        self._changed = True
        if self._take_results():
            self._saved = -self._interval

    def tend(self) -> None:
        idle = self._saving is None or self._saving.done()
        if idle and time.monotonic() - self._saved >= self._interval:
            self._save()

    def close(self) -> None:
        """Save, and wait for the disk."""
        self._save()
        self._writer.shutdown()

    def _take_results(self) -> bool:
        results = self._engine.take_closed()
        for result in results:
            keys = "mode", "start", "end", "quality", "ending"
            facts = {key: str(getattr(result, key)) for key in keys}
            xyz = adopted_position(result, result.points[0]).round(4).tolist()
            self._log.info("closed", "session closed", **facts, xyz=xyz)
        self._results.extend(results)
        for result in results:
            self._on_closed(result)
        return bool(results)

    def _save(self) -> None:
        self._saved = time.monotonic()
        if self._store and self._changed:
            self._changed = False
            self._saving = self._writer.submit(self._write, self._store, self._engine.snapshots())

    def _write(self, store: StateStore, snapshots: dict[Mode, Snapshot]) -> None:
        """Results go first: a saved state must never replace a session whose result is unsaved."""
        with self._journal.containing("state"):
            try:
                while self._results:
                    _write_result(store.folder / RESULTS_FOLDER, self._results[0])
                    self._results.popleft()
                for mode, snapshot in snapshots.items():
                    store.save(mode, snapshot)
            except FileError:
                self._changed = True
                raise
            except OSError as error:
                self._changed = True
                raise FileError(f"Cannot save in {store.folder}: {error.strerror}.") from None
            self._journal.saves += 1


def _write_result(folder: Path, report: SessionReport) -> None:
    name = f"{report.mode}-{report.start.to_datetime(0):%Y%m%dT%H%M%S}.html"
    write_report(report, unused_name(folder / name))
