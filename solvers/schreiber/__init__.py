"""Static sessions among any number of stations, with no reference satellite or station."""
