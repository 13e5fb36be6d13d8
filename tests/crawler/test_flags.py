import json
import subprocess
import sys

import pytest

from tests import outside
from twisted_oboe.crawler.config.flags import Flags

ACCEPTED = """
import getopt, json
from twisted_oboe.crawler.command import Options
known, accepted = Options().longOpt, {}
for prefix in {name[:length].rstrip("=") for name in known for length in range(1, len(name) + 1)}:
    try:
        words = getattr(Options(), "_spelled_out", list)([f"--{prefix}", "value"])
        [(flag, value)], _ = getopt.getopt(words, "", known)
        accepted[prefix] = [flag, value]
    except getopt.GetoptError:
        pass
print(json.dumps(accepted))
"""


@pytest.mark.parametrize("commit", outside.RELEASES)
def test_each_prefix_that_a_released_command_accepted_keeps_its_meaning(tmp_path, commit):
    old = outside.released_source(tmp_path, commit)
    accepted = json.loads(subprocess.check_output([sys.executable, "-c", ACCEPTED], cwd=old))
    assert accepted["pr"][0] == "--progress" and len(accepted) > 150
    for prefix, (flag, value) in accepted.items():
        words = [f"--{prefix}", value] if value else [f"--{prefix}"]
        assert Flags()._spelled_out(words) == [f"{flag}={value}" if value else flag]
    flags = Flags()
    flags.parseOptions(["--pr", "5", "--c=3", "--em", "--c"])
    assert (flags["progress"], flags["concurrency"], flags.given["emit"]) == (5, 3, ["--c"])
