"""What the satellites send, whichever receiver relays it."""
