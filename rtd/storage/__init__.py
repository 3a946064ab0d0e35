"""What lasts on the disk: saved sessions and recordings."""
