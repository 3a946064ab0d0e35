"""Where the satellites are: ephemerides, precise products and correction streams."""
