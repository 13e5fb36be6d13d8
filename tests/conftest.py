import functools
import inspect
import os
import warnings

import pytest
import pytest_twisted
from hypothesis import HealthCheck, settings
from twisted.internet import reactor
from twisted.internet.defer import Deferred
from twisted.logger import formatEvent, globalLogPublisher

from tests.network import Network
from twisted_oboe import OboeWarning
from twisted_oboe.engine import choice as engines

PATIENCE = int(
    os.environ.get("TEST_PATIENCE", "120")
)  # seconds, after which a test is taken to hang

pytest_plugins = ["twisted_oboe.testing"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_pycollect_makeitem(collector, name, obj):
    if name.startswith("test_") and inspect.iscoroutinefunction(obj):
        if not collector.config.pluginmanager.has_plugin("twisted"):
            return []  # `make sanitize` runs no reactor, as the sanitizers cannot follow greenlets.

        @functools.wraps(obj)
        async def impatient(**fixtures):
            await Deferred.fromCoroutine(obj(**fixtures)).addTimeout(PATIENCE, reactor)

        setattr(collector.obj, name, pytest_twisted.ensureDeferred(impatient))


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """pytest-twisted leaves its wrapper on a property test, and hangs in it on the next engine."""
    handle = getattr(pyfuncitem.obj, "hypothesis", None)
    inner_test = handle and handle.inner_test
    try:
        return (yield)
    finally:
        if handle:
            handle.inner_test = inner_test


def pytest_addoption(parser):
    parser.addoption("--engine", choices=["c", "python"], help="test this engine alone")
    parser.addoption("--vectors", help="have the C engine index with these, not with the best")


def pytest_runtest_setup(item):
    if choose := engines.short_cut("choose_vectors"):
        wanted = item.config.getoption("vectors")
        assert wanted is None or wanted in choose(), f"this processor has no {wanted}"
        choose(wanted)


def pytest_generate_tests(metafunc):
    if "engine" in metafunc.fixturenames:
        only = metafunc.config.getoption("engine")
        metafunc.parametrize("engine", [only] if only else sorted(engines.ENGINES), indirect=True)


@pytest.fixture
def engine(request, monkeypatch):
    """Runs a test once on each engine."""
    monkeypatch.setattr(engines, "ENGINE", request.param)
    monkeypatch.setenv("TWISTED_OBOE_ENGINE", request.param)
    return request.param


class LoggedFailures(list):
    def __call__(self, event):
        if "log_failure" in event:
            self.append(event)

    def take(self):
        types = [event["log_failure"].type for event in self]
        self.clear()
        return types


@pytest.fixture(autouse=True)
def logged():
    """The failures that were logged. Any that a test does not `take` fail it."""
    failures = LoggedFailures()
    globalLogPublisher.addObserver(failures)
    yield failures
    globalLogPublisher.removeObserver(failures)
    assert not failures, failures[0]["log_failure"].getTraceback()


@pytest.fixture
def network():
    network = Network()
    yield network
    pytest_twisted.blockon(Deferred.fromCoroutine(network.close()))


@pytest.fixture
def warned():
    """The texts of our warnings, which are otherwise errors."""
    seen = []

    def show(message, category, *place):
        if category is OboeWarning:
            seen.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("default", OboeWarning)
        warnings.showwarning = show
        yield seen


@pytest.fixture
def lines():
    """What we log."""
    seen = []

    def observe(event):
        if event["log_namespace"].startswith("twisted_oboe"):
            seen.append(formatEvent(event))

    globalLogPublisher.addObserver(observe)
    yield seen
    globalLogPublisher.removeObserver(observe)
