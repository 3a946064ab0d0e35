"""The form in which a solver hands over its state for saving."""

from typing import Any

# Values nest freely: None, bool, int, float, str, GpsTime, numeric arrays, lists, tuples and
# dictionaries. Each comes back from storage as the type that it was.
Snapshot = dict[str, Any]
