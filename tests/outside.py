"""What the tests need from outside the repository: public test data, and servers."""

import importlib.util
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parent.parent
_DATA = Path(os.environ.get("TWISTED_OBOE_TEST_DATA", REPOSITORY.parent / "shared" / "data"))


def missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def data(name):
    if not (_DATA / name).exists():
        missing(f"no test data {name}; TWISTED_OBOE_TEST_DATA names its folder")
    return _DATA / name


def suite(prefix):
    """The names and contents of JSONTestSuite's files that start with `prefix`."""
    paths = sorted(data("JSONTestSuite").rglob(f"{prefix}_*.json"))
    assert paths, f"JSONTestSuite has no {prefix}_ file"
    return [(path.name, path.read_bytes()) for path in paths]


def program(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if found is None:
        missing(f"{name} is not installed")
    return found


def module(name):
    if importlib.util.find_spec(name) is None:
        missing(f"{name} is not installed; the test extra has it")


@contextmanager
def running(command, port, **options):
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    ) as process:
        try:
            await_port(process, port)
            yield process
        finally:
            process.kill()


NGINX = """
daemon off; master_process off; pid {home}/pid; error_log {home}/errors;
events {{}}
http {{
    access_log off;
    client_body_temp_path {home}; proxy_temp_path {home}; fastcgi_temp_path {home};
    uwsgi_temp_path {home}; scgi_temp_path {home};
    {servers}
}}
"""


def nginx(home, servers, port):
    (home / "conf").write_text(NGINX.format(home=home, servers=servers))
    return running([program("nginx"), "-e", home / "errors", "-c", home / "conf"], port)


RELEASES = ["34c4012", "496f392"]


def released_source(folder, commit):
    """The package as a release has it, which runs on the Python engine."""
    command = [
        "git",
        "-C",
        os.environ.get("TWISTED_OBOE_CHECKOUT", REPOSITORY),
        "archive",
        commit,
        "twisted_oboe",
    ]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        missing("the released commit is not in this checkout")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def await_port(process, port):
    while True:
        assert process.poll() is None, f"{process.args[0]} has ended"
        try:
            return socket.create_connection(("127.0.0.1", port)).close()
        except ConnectionRefusedError:
            time.sleep(0.02)


def script(name):
    """A command of the environment that the tests run in."""
    return str(Path(sys.executable).parent / name)
