"""Epochs made ready to solve: signals chosen, modelled, differenced and tested for slips."""
