"""What all live formats share: framing, dating, slip flags and the order of epochs."""
