"""Addresses, sockets and serial ports: what sources, outputs and NTRIP stand on."""
