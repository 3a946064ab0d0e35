"""Precise point positioning, after Sterle, Stopar and Pavlovčič Prešeren."""
