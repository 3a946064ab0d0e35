"""One run of `rtd solve`: its files through the engine, into its results and its summary."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from itertools import chain
from pathlib import Path

from decoders.records import EventMark, GpsTime, Notice
from rtd.batch.marks import distinct
from rtd.batch.playback import play
from rtd.batch.receiver_files import Receivers
from rtd.batch.results import Results
from rtd.batch.summary import Summary
from rtd.dating import stream_context
from rtd.engine.core import Engine
from rtd.errors import NoResultError
from solvers.solution import Solution


@dataclass(eq=False)
class Job:
    engine: Engine
    rover: Path  # as it was named
    inputs: Receivers
    results: Results
    date: datetime | None
    start: GpsTime | None
    end: GpsTime | None
    combined: bool = False  # solved backward too
    summary: list[str] = field(default_factory=list)  # its lines, once the last epoch is solved

    def run(
        self, tell: Callable[[str], object], progress: Callable[[float], None] | None
    ) -> Generator[Solution, None, None]:
        """`tell` takes the notices. Raises FileError, UsageError and NoResultError."""
        engine, inputs, results, summary = self.engine, self.inputs, self.results, Summary()

        def report(notice: Notice) -> None:
            if summary.is_news(notice):
                tell(notice.message)

        files = inputs.rover, [*inputs.bases, *inputs.stations], inputs.others
        marks: list[EventMark] = []
        context = stream_context(self.date)
        forward = partial(play, engine, context, *files, self.start, self.end, on_mark=marks.append)
        if self.combined:
            from rtd.batch.combined import both_ways

            played = both_ways(engine, forward, progress)
        else:
            played = forward(progress)
        with results:
            for event in chain(
                inputs.notices, results.events.notices() if results.events else (), played
            ):
                if isinstance(event, Notice):
                    report(event)
                    continue
                solution = results.limited(event)
                summary.add(solution)
                if notice := results.add(solution):
                    report(notice)
                yield solution
        if marks and not results.events:
            tell(
                f"{len(distinct(marks))} event marks were passed over: "
                "--events FILE.csv writes their positions"
            )
        self._require_result(summary)
        altitude = results.altitude(summary.result)
        self.summary.append(summary.text(engine.reports(), altitude, engine.placed()))
        for line in results.finish(summary.result):
            self.summary.append(line)

    def _require_result(self, summary: Summary) -> None:
        if not summary.epochs:
            within = " between --start and --end" if self.start or self.end else ""
            raise NoResultError(
                f"{self.rover} holds no observations{within}: `rtd inspect` shows what it has"
            )
        if not summary.solved:
            raise NoResultError(
                f"none of {summary.epochs} epochs was solved: {summary.main_reason}"
            )
