"""`--direction combined`: the files forward, their epochs backward, and the results in order."""

from collections import deque
from collections.abc import Callable, Iterator

from decoders.files import FileError
from decoders.records import Notice
from rtd.batch.spool import Spool
from rtd.engine.core import Engine
from rtd.engine.modes.rtk_backward import BackwardPass, Kept
from solvers.solution import Solution

Progress = Callable[[float], None]

# Shares of the work at the end of each pass. Only the first has to decode and model.
_AFTER_FORWARD, _AFTER_BACKWARD = 0.6, 0.95


def both_ways(
    engine: Engine,
    forward: Callable[[Progress | None], Iterator[Solution | Notice]],
    progress: Progress | None,
) -> Iterator[Solution | Notice]:
    """`forward` plays the files through `engine`. The notices all come before any solution."""
    tell = progress or (lambda _: None)
    waiting: deque[Kept] = deque()  # for their solutions
    engine.keep_for_backward(waiting.append)
    played = forward(progress and (lambda share: tell(share * _AFTER_FORWARD)))
    unreadable: FileError | None = None
    with Spool[tuple[Solution, Kept]]() as epochs, Spool[Solution]() as results:
        while True:
            try:
                event = next(played, None)
            except FileError as error:  # the epochs before it are still worth having
                event, unreadable = None, error
            if event is None:
                break
            if isinstance(event, Notice):
                yield event
            else:
                epochs.push((event, waiting.popleft()))

        backward, count = BackwardPass(), len(epochs)
        for solution, kept in epochs.drain():
            results.push(backward.joined(solution, kept))
            tell(_AFTER_FORWARD + (_AFTER_BACKWARD - _AFTER_FORWARD) * len(results) / count)
        for solution in results.drain():
            tell(1 - (1 - _AFTER_BACKWARD) * len(results) / count)
            yield solution
    if unreadable:
        raise unreadable
