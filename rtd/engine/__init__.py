"""Records in, solutions out. It has no I/O and no clock: all its time comes from the data."""
