"""The daemon's inputs on disk, in the very order in which the engine took them.

for data in read_stream(path, "rover"):  # plain frames, as the receiver sent them
    ...
"""

from rtd.storage.recording.format import (
    Header,
    is_recording,
    read_entries,
    read_header,
    read_stream,
)

__all__ = ["Header", "is_recording", "read_entries", "read_header", "read_stream"]
