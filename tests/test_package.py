"""What editors, type checkers and `help()` see."""

import inspect
import pydoc
import subprocess
import sys

import pytest

import twisted_oboe
from tests import outside
from twisted_oboe import Parser, Stream


def test_a_users_program_passes_strict_mypy_without_plugins(tmp_path):
    outside.module("mypy")
    program = outside.REPOSITORY / "tests" / "typed_program.py"
    (tmp_path / "program.py").write_text(program.read_text())
    command = [sys.executable, "-m", "mypy", "--strict", "--config-file=", "program.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("name", twisted_oboe.__all__)
def test_help_lists_the_options(name):
    public = getattr(twisted_oboe, name)
    assert name in dir(twisted_oboe)
    function = public.__init__ if inspect.isclass(public) else public
    if inspect.isfunction(function) and "options" in inspect.signature(function).parameters:
        assert "on_invalid" in pydoc.render_doc(public) or name == "Stream"


@pytest.mark.parametrize("kind", [Parser, Stream])
def test_each_public_method_has_help(kind):
    methods = [m for n, m in inspect.getmembers(kind, inspect.isfunction) if not n.startswith("_")]
    assert len(methods) > 10 and all(method.__doc__ for method in methods)
    assert "`fields`" in kind.node.__doc__


def test_everything_imports_without_fcntl():
    """Twisted and portalocker choose by platform, so they are imported while it is there."""
    program = """
import importlib, pkgutil, sys
import portalocker, treq, twisted.internet.endpoints, twisted.application.strports
sys.modules["fcntl"] = None
import twisted_oboe
names = [each.name for each in pkgutil.walk_packages(twisted_oboe.__path__, "twisted_oboe.")]
print(len([importlib.import_module(name) for name in names if "__main__" not in name]))
"""
    assert int(subprocess.check_output([sys.executable, "-c", program])) > 150
