import json
import subprocess
import sys

from tests import outside
from twisted_oboe.crawler.flags import Flags

ACCEPTED = """
import getopt, json
from twisted_oboe.crawler.command import Options
known, accepted = Options().longOpt, {}
for prefix in {name[:length].rstrip("=") for name in known for length in range(1, len(name) + 1)}:
    try:
        [(flag, value)], _ = getopt.getopt([f"--{prefix}", "value"], "", known)
        accepted[prefix] = [flag, value]
    except getopt.GetoptError:
        pass
print(json.dumps(accepted))
"""


def test_each_prefix_that_the_released_command_accepted_keeps_its_meaning(tmp_path):
    old = outside.released_source(tmp_path)
    accepted = json.loads(subprocess.check_output([sys.executable, "-c", ACCEPTED], cwd=old))
    assert accepted["pr"][0] == "--progress" and "proxy" not in accepted and len(accepted) > 150
    for prefix, (flag, value) in accepted.items():
        words = [f"--{prefix}", value] if value else [f"--{prefix}"]
        assert Flags()._spelled_out(words) == [f"{flag}={value}" if value else flag]
    flags = Flags()
    flags.parseOptions(["--pr", "5", "--c=3", "--em", "--c"])
    assert (flags["progress"], flags["concurrency"], flags["emit"]) == (5, 3, ["--c"])
