"""The command's headers and login, from where its flags say, and read again after a 401."""

import os
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

from twisted.internet.threads import deferToThread

from ...errors import CrawlError
from ...streaming.http.headers import basic, parse_header_lines

_COMMAND_SECONDS = 120

_Text = Callable[[], str]


class Credentials:
    """Each `add` and `set` method raises `ValueError` for what cannot be used."""

    def __init__(self) -> None:
        self._headers: list[_Text] = []
        self._login: _Text | None = None
        self._may_change = False

    def add_headers(self, lines: str) -> None:
        parse_header_lines(lines.splitlines())
        self._headers.append(lambda: lines)

    def add_header_file(self, path: str) -> None:
        self._headers.append(self._file(path))
        parse_header_lines(self._headers[-1]().splitlines())

    def add_header_variable(self, name: str) -> None:
        self.add_headers(_from_environment(name))

    def add_header_command(self, command: str) -> None:
        self._headers.append(lambda: _output_of(command))
        self._may_change = True

    def set_login_file(self, path: str) -> None:
        self._login = self._file(path)
        _authorization(self._login())

    def set_login_variable(self, name: str) -> None:
        text = _from_environment(name)
        self._login = lambda: text
        _authorization(text)

    def as_option(self) -> Any:
        """For `headers=`."""
        return (lambda: deferToThread(self._read_again)) if self._may_change else self._read()

    def _read(self) -> dict[str, Any]:
        headers: dict[str, Any] = parse_header_lines(
            "\n".join(t() for t in self._headers).splitlines()
        )
        return headers | ({"authorization": _authorization(self._login())} if self._login else {})

    def _read_again(self) -> dict[str, Any]:
        try:
            return self._read()
        except ValueError as error:
            raise CrawlError(str(error)) from None

    def _file(self, path: str) -> _Text:
        text, absolute = _from_file(path), os.path.abspath(path)
        if not os.path.isfile(path):  # A pipe can be read only once.
            return lambda: text
        self._may_change = True
        return lambda: _from_file(absolute)


def _from_file(path: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise ValueError(f"cannot read {path}: {why}") from None


def _from_environment(name: str) -> str:
    if not os.environ.get(name):
        # Its name is left out, in case the shell has put the secret itself there.
        raise ValueError("the environment variable named for credentials is not set")
    return os.environ[name]


def _output_of(command: str) -> str:
    try:
        output = subprocess.check_output(
            command, shell=True, stdin=subprocess.DEVNULL, timeout=_COMMAND_SECONDS
        )
    except subprocess.CalledProcessError as error:
        raise ValueError(f"the --header-command ended with status {error.returncode}") from None
    except subprocess.TimeoutExpired:
        raise ValueError(f"the --header-command took over {_COMMAND_SECONDS} seconds") from None
    return output.decode(errors="replace")


def _authorization(text: str) -> bytes:
    user, colon, password = text.strip("\r\n").partition(":")
    if not colon:
        raise ValueError("credentials for Basic authentication are 'user:password'")
    return basic((user, password))
