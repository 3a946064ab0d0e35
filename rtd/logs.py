"""Logs on standard error: readable on a terminal, JSON lines elsewhere, and never a flood."""

import logging
import sys
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from pathlib import PurePath

import structlog
from structlog.typing import EventDict

from decoders.printable import harmless

BURST_LINES = 5  # lines on one subject before the limit sets in
REPEAT_INTERVAL = 60.0  # s between lines on one subject after that


def configure_logging(level: str = "info", as_json: bool | None = None) -> None:
    """Send our own and our libraries' logs through one handler, which survives a full disk."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if as_json is None:
        as_json = not terminal
    stamps: list[structlog.typing.Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper("iso" if as_json else "%H:%M:%S", utc=as_json),
        # Plain tracebacks: the richer ones show local variables, and so passwords.
        structlog.processors.format_exc_info,
        _made_harmless,
    ]
    renderer: structlog.typing.Processor = (
        structlog.processors.JSONRenderer(default=str)
        if as_json
        else structlog.dev.ConsoleRenderer(
            colors=terminal, sort_keys=False, exception_formatter=structlog.dev.plain_traceback
        )
    )
    formatter = structlog.stdlib.ProcessorFormatter
    handler = logging.StreamHandler()
    handler.setFormatter(formatter(renderer, foreign_pre_chain=stamps))
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    structlog.configure(
        processors=[*stamps, formatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )


def _made_harmless(_: object, __: str, fields: EventDict) -> EventDict:
    """Any text may quote an input. Only a traceback keeps its lines."""
    for key, value in fields.items():
        if isinstance(value, str | PurePath | Exception):
            lines = str(value).split("\n") if key == "exception" else [str(value)]
            fields[key] = "\n".join(map(harmless, lines))
    return fields


@dataclass(slots=True)
class _Allowance:
    lines: float
    since: float
    suppressed: int = 0


class LimitedLog:
    """A log that rations lines by subject, and counts those it left out on the next one.

    Subjects must come from a bounded set. Each method says whether its line was written.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic, **context: object) -> None:
        self._clock, self._context = clock, context
        self._allowances: dict[Hashable, _Allowance] = {}

    def info(self, subject: Hashable, event: str, **fields: object) -> bool:
        return self._write(logging.INFO, subject, event, fields)

    def warning(self, subject: Hashable, event: str, **fields: object) -> bool:
        return self._write(logging.WARNING, subject, event, fields)

    def exception(self, subject: Hashable, event: str, **fields: object) -> bool:
        """The exception being handled, with its traceback."""
        return self._write(logging.ERROR, subject, event, {**fields, "exc_info": True})

    def _write(self, level: int, subject: Hashable, event: str, fields: dict[str, object]) -> bool:
        now = self._clock()
        allowance = self._allowances.setdefault(subject, _Allowance(BURST_LINES, now))
        allowance.lines = min(
            allowance.lines + (now - allowance.since) / REPEAT_INTERVAL, BURST_LINES
        )
        allowance.since = now
        if allowance.lines < 1:
            allowance.suppressed += 1
            return False
        allowance.lines -= 1
        if allowance.suppressed:
            fields["suppressed"], allowance.suppressed = allowance.suppressed, 0
        structlog.get_logger().log(level, event, **self._context, **fields)
        return True
