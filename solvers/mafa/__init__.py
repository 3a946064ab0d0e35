"""Relative positioning at each epoch by the Modified Ambiguity Function Approach."""
