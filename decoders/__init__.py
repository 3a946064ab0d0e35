"""Bytes and files to records, and back. No sockets and no wall clock."""
