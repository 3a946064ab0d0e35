"""The live program: sources, one solving thread and outputs, run together."""
