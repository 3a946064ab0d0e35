import pytest

from rtd.sources import attendant, cadence, commands
from rtd.sources.ublox import dialogue, setup


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(dialogue, "ANSWER_TIMEOUT", 0.25)
    monkeypatch.setattr(dialogue, "PROBE_TIMEOUT", 0.2)
    monkeypatch.setattr(cadence, "MIN_TIMEOUT", 0.5)
    monkeypatch.setattr(commands, "LINE_PAUSE", 0.0)
    for module in attendant, setup:
        monkeypatch.setattr(module, "CHECK_INTERVAL", 0.05)
