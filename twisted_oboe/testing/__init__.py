"""A server of slow, large and faulty JSON, for your tests.

`pytest_plugins = ["twisted_oboe.testing"]` gives the `oboe_testserver` fixture.

PYTEST_DONT_REWRITE, so that pytest does not warn if this was imported first.
"""

from .server import root_resource

__all__ = ["root_resource"]

# Named and not imported, so that the server runs without pytest.
pytest_plugins = ["twisted_oboe.testing.fixture"]
