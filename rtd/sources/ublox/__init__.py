"""A u-blox receiver: setting it up, in RAM only, and hearing what it knows of its antenna."""
