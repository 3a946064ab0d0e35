"""Receivers, casters and recordings as streams of checked frames.

    source = Source("rover", parse_url("serial:///dev/ttyACM0?baud=460800"))
    await source.run(deliver)  # deliver: async (frames: list[Frame]) -> None

A live source runs until it is cancelled. A file is read as fast as `deliver` takes it, and ends.
"""
