import asyncio
import inspect

import pytest
from structlog.testing import capture_logs

from rtd.engine import scheduler
from rtd.links.address import NtripAddress, SerialAddress
from rtd.sources import source
from tests.rtd.live import QUICK


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Lets the tests of this folder be coroutines."""
    if not inspect.iscoroutinefunction(test := pyfuncitem.obj):
        return None
    names = inspect.signature(test).parameters
    asyncio.run(test(**{name: pyfuncitem.funcargs[name] for name in names}))
    return True


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setitem(source._TIMINGS, NtripAddress, QUICK)
    monkeypatch.setitem(source._TIMINGS, SerialAddress, QUICK)
    monkeypatch.setattr(scheduler, "STALL_TIMEOUT", 0.1)


@pytest.fixture
def log():
    with capture_logs() as lines:
        yield lines
