"""The signals in view seldom change, so what follows from them alone is worked out once."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

_RESULTS_KEPT = 32


def remembered(function: _Function) -> _Function:
    """For a pure function of one-dimensional arrays. Its results are shared, so read-only."""
    results: dict[tuple[bytes, ...], Any] = {}

    @wraps(function)
    def recall(*arrays: Any) -> Any:
        key = tuple([each.tobytes() for each in arrays])
        result = results.get(key)
        if result is None:
            if len(results) >= _RESULTS_KEPT:
                results.clear()
            result = results[key] = function(*arrays)
            for each in result:
                if isinstance(each, np.ndarray):
                    each.setflags(write=False)
        return result

    return cast(_Function, recall)
