"""One runner per mode: each turns the same rover epochs into its own stream of solutions."""
