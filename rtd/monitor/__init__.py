"""What an operator sees of a running daemon: its log of events, and its metrics."""
