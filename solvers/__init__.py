"""Records to solutions: arrays in, arrays out."""
