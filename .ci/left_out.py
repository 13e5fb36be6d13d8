"""A pytest plugin for `.ci/released`: the released tests that are not run, and why."""

import importlib
import sys

import pytest

LEFT_OUT = {
    "tests/streaming/test_urls.py": "private import",
    "test_an_engines_own_calls_equal_those_made_for_it": "private import",
    "test_the_engine_cannot_be_entered_from_its_own_callback": "private attribute",
}

# The released fixture that runs a test on each engine reaches for this one private module.
_MOVED = {"twisted_oboe.parsing.engine": "twisted_oboe.engine.choice"}

# The released tests expect what an installation without the [compression] extra does.
sys.modules.update(dict.fromkeys(["brotli", "backports.zstd", "isal"]))

for old, new in _MOVED.items():
    sys.modules[old] = importlib.import_module(new)


def pytest_ignore_collect(collection_path, config):
    return str(collection_path.relative_to(config.rootpath)) in LEFT_OUT or None


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    config.hook.pytest_deselected(items=[i for i in items if i.originalname in LEFT_OUT])
    items[:] = [item for item in items if item.originalname not in LEFT_OUT]
