"""Inside asyncio's tasks. Scrapy is run by the tests of the docs."""

import json
import subprocess
import sys

import pytest

from tests import outside


@pytest.mark.parametrize("reactor", ["none", "asyncio"])
def test_inside_a_task(reactor, engine, oboe_testserver):
    outside.module("httpx")
    records = 50_000 if engine == "c" else 200
    text = json.dumps([{"text": "x" * 990}] * records)
    (oboe_testserver.static / f"{records}.json").write_text(text)
    command = [sys.executable, "-m", "tests.streaming.asyncio_programs", reactor]
    done = subprocess.run(
        [*command, oboe_testserver.url()], capture_output=True, cwd=outside.REPOSITORY, timeout=100
    )
    assert (done.returncode, done.stderr.decode()) == (0, "")
