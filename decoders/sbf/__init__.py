"""Septentrio Binary Format, as in the mosaic-X5 Reference Guide, chapter 4."""
