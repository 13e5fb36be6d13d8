"""One run of the command, from its flags to its exit status."""

import argparse
import os
import select
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from twisted.internet.task import LoopingCall
from twisted.python.failure import Failure

from ..errors import OboeError
from ..json_lines import json_line
from ..patterns.compiler import Use, compile_pattern
from ..streaming.entry import oboe
from ..streaming.options import reactor_or_default
from ..streaming.stream import Stream
from .flags import argument_parser, in_flags, source_and_options
from .progress import ProgressBar

_DEEPEST_PRINTED = 10_000  # what the C stack takes


def main(arguments: Sequence[str] | None = None) -> int:
    signal.signal(signal.SIGINT, _interrupted)
    parser = argument_parser()
    flags = parser.parse_intermixed_args(arguments)
    try:
        for pattern in flags.patterns:
            compile_pattern(pattern, Use.RAW if flags.raw else Use.NODE)
        source, options = source_and_options(flags)
        stream = oboe(source, **options)
    except ValueError as error:
        parser.error(in_flags(str(error)))
    except OSError as error:
        return _report(Failure(error))
    sys.setrecursionlimit(_DEEPEST_PRINTED)
    return _report(_run(stream, _Printer(stream, flags)))


class _Printer:
    def __init__(self, stream: Stream, flags: argparse.Namespace) -> None:
        self.count = 0
        self._stream = stream
        self._flags = flags
        for pattern in flags.patterns:
            stream.node(pattern, self._with_path if flags.paths else self._alone, raw=flags.raw)
        if flags.limit == 0:
            stream.abort()

    def _alone(self, node: Any) -> None:
        self._write(self._line(node))

    def _with_path(self, node: Any, path: object) -> None:
        self._write(b'{"path": %s, "value": %s}\n' % (json_line(path)[:-1], self._line(node)[:-1]))

    def _line(self, node: Any) -> bytes:
        return node + b"\n" if self._flags.raw else json_line(node, lenient=self._flags.lenient)

    def _write(self, line: bytes) -> None:
        rest = memoryview(line)
        while rest:
            try:
                rest = rest[os.write(1, rest) :]
            except BlockingIOError:
                select.select([], [1], [])
        self.count += 1
        if self.count == self._flags.limit:
            self._stream.abort()


def _run(stream: Stream, printer: _Printer) -> object:
    reactor = reactor_or_default(None)
    outcomes: list[object] = []
    bar = ProgressBar(sys.stderr) if _shows_progress() else None
    if bar is not None:
        ticker = LoopingCall(lambda: bar.show(stream.bytes_received, _total(stream), printer.count))
        ticker.start(0.1)
    ended = stream.when_done().addBoth(outcomes.append)
    ended.addCallback(lambda _: reactor.callLater(0, reactor.stop))
    reactor.run(installSignalHandlers=False)
    if bar is not None:
        bar.clear()
    return outcomes[0]


def _shows_progress() -> bool:
    return os.isatty(2) and not os.isatty(1)


def _total(stream: Stream) -> int | None:
    if isinstance(stream.source, Path):
        return stream.source.stat().st_size if stream.source.is_file() else None
    return stream._flow.length


def _report(outcome: object) -> int:
    error = outcome.value if isinstance(outcome, Failure) else None
    if error is None or isinstance(error, BrokenPipeError):
        return 0
    if isinstance(error, OboeError):
        problem = in_flags(str(error))
    elif isinstance(error, OSError):
        problem = f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror)
    elif isinstance(error, RecursionError):
        problem = "a node is nested too deeply to be written out; pass --raw"
    else:
        problem = f"{type(error).__name__}: {error}"
    print("oboe:", *problem.splitlines(), file=sys.stderr)
    return 1


def _interrupted(number: int, frame: object) -> None:
    if _shows_progress():
        os.write(2, b"\n")
    os._exit(128 + number)  # Nothing is buffered, and a read or a write may be blocked.
