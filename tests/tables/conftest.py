import pytest


@pytest.fixture(autouse=True)
def _on_each_engine(engine):
    pass
