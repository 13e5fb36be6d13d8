"""The flow of one stream: when its session works, and when its source may send.

1. The source is asked for more only when all that it has sent is read. At any other time it is
   held, and held again if it sends all the same.
2. Nothing is delivered before `start`, which a reactor turn or an await brings about.
3. `pump` is never entered twice, and `on_rest` is called outside it.
"""

from collections.abc import Awaitable, Callable, Sized
from time import perf_counter
from typing import Any

from twisted.python.failure import Failure
from twisted.web.http_headers import Headers

from ..delivery.dispatch import callers_context
from ..delivery.on_demand import log
from ..engine import choice as engine
from ..errors import StreamTimeout
from ..input.framing import Member
from ..input.intake import STEP
from ..parsing.session import Progress, Session
from ..parsing.warner import callers_place
from .options import StreamOptions
from .scheduler import scheduler_of

# The clock is read between pieces of input, so the slower engine needs smaller ones.
_STEPS = {"python": 1024, "c": STEP}


class Source:
    """Gives its flow input, through `receive`, `end_input` and `fail_input`."""

    def start(self) -> None:
        """The flow has this source now."""

    def more(self) -> None:
        """Send more, now or later."""

    def hold(self) -> None:
        """Send nothing until `more`, as far as that can be helped."""

    def close(self) -> None:
        """Let go of everything. This may be called again."""

    def explain(self, fault: Failure) -> Failure:
        """What to fail with, now that the source has gone silent."""
        return fault

    def last_trouble(self) -> str:
        """What to add to the message of a timeout."""
        return ""

    def outlives(self, fault: Failure | None, certain: bool) -> bool:
        """The input has ended, well or not. True if the source will find more all the same."""
        return False


class Flow:
    def __init__(self, options: StreamOptions, awaited: Callable[[object], object]) -> None:
        self.reactor = options.reactor
        self.scheduler = scheduler_of(options.reactor)
        self.session = Session(
            options.parsing, awaited, _STEPS[engine.ENGINE], options.reconnect is not None
        )
        self.session.wake = self.wake
        self.session.warner.place = callers_place()
        self.context = self.session.context = callers_context()
        self.source = Source()
        self.status: int | None = None
        self.headers: Headers | None = None
        self.bytes_received = 0
        self.backlog: Sized = ()  # while this has anything in it, nothing is read
        self.is_lent = False  # whether the last of the backlog may still be being worked on
        self.closing: Callable[[], Awaitable[None]] | None = None  # for a source that takes time
        self.on_rest: list[Callable[[], None]] = []
        self._options = options
        self._started = False
        self._pumping = False
        self._woken = False
        self._silent_since: float | None = None  # None unless input is being waited for
        self._timers: dict[str, Any] = {}

    @property
    def is_caught_up(self) -> bool:
        """Whether all that was delivered has been dealt with."""
        return self.session.idle and not (self.backlog or self.is_lent)

    def attach(self, source: Source) -> None:
        """Start the clock, and the work in the next turn."""
        self.source = source
        if self.session.ending is not None:
            source.close()
            return
        if self._options.timeout is not None:
            self.call_later("timeout", self._options.timeout, self._time_out)
        self.scheduler.enqueue(self)
        source.start()

    def start(self) -> None:
        self._started = True
        self.wake()

    def call_later(self, name: str, delay: float, function: Callable[[], None]) -> None:
        """A timer that ends with the stream. One that is running under `name` is left alone."""

        def ring() -> None:
            del self._timers[name]
            function()

        if name not in self._timers and self.session.ending is None:
            self._timers[name] = self.reactor.callLater(delay, ring)

    # From the source

    def receive(self, chunk: bytes | str | Member) -> None:
        self.bytes_received += len(chunk) if isinstance(chunk, bytes) else _utf8_length(chunk)
        self.session.accept(chunk)
        self.heard()

    def end_input(self, *, certain: bool = True) -> None:
        if not self.source.outlives(None, certain):
            self.session.end_input(certain=certain)
        self.heard()

    def end_without_content(self) -> None:
        self.session.end_without_content()
        self.heard()

    def fail_input(self, failure: Failure) -> None:
        if not self.source.outlives(failure, False):
            self.session.fail_input(failure)
        self.heard()

    def heard(self) -> None:
        """The source has shown a sign of life."""
        self._silent_since = None
        self.wake()

    # The work

    def wake(self) -> None:
        if self.session.ending is not None:
            self._let_go()
        if self._pumping:
            self._woken = True
        elif self.session.ending is not None:
            self._rest()
        elif self._started:
            self.scheduler.run(self)
        else:
            self.postponed()

    def postponed(self) -> None:
        self._silent_since = None
        self.source.hold()

    def pump(self, deadline: float) -> None:
        self._started = self._pumping = True
        try:
            while self.context.run(self._step, deadline):
                if perf_counter() > deadline:
                    self.scheduler.enqueue(self)
                    self.postponed()
                    break
        except Exception:
            log.failure("a callback raised after its stream had ended")
        finally:
            self._pumping = False
        self._rest()

    def _step(self, deadline: float) -> bool:
        """Whether there is more to do at once."""
        progress = Progress.BLOCKED if self.backlog else self.session.work(deadline)
        if progress is Progress.ENDED or self.session.ending is not None:
            return False
        if progress is Progress.BUSY:
            return True
        if progress is Progress.BLOCKED or self.backlog:
            self.postponed()
            return False
        self._woken = False
        self.source.more()
        if not self._woken:
            self._await_input()
        return self._woken and self.session.ending is None

    def _rest(self) -> None:
        for function in self.on_rest:
            function()

    def _let_go(self) -> None:
        self.scheduler.discard(self)
        while self._timers:
            self._timers.popitem()[1].cancel()
        source, self.source = self.source, Source()
        _close(source)

    # Time

    def _await_input(self) -> None:
        if self._options.idle_timeout is not None and self._silent_since is None:
            self._silent_since = self.reactor.seconds()
            self.call_later("idle", self._options.idle_timeout, self._check_idle)

    def _check_idle(self) -> None:
        limit = self._options.idle_timeout
        if self._silent_since is None or limit is None:
            return
        left = self._silent_since + limit - self.reactor.seconds()
        if left > 1e-6:
            self.call_later("idle", left, self._check_idle)
            return
        fault = Failure(StreamTimeout(f"no data came for {limit:g} seconds (idle_timeout)"))
        fault = self.source.explain(fault)
        if not self.source.outlives(fault, False):
            self.session.fail_input(fault)
            _close(self.source)
        self.heard()

    def _time_out(self) -> None:
        problem = f"the stream did not end within {self._options.timeout:g} seconds (timeout)"
        self.session.interrupt(Failure(StreamTimeout(problem + self.source.last_trouble())))


def _close(source: Source) -> None:
    # It may cancel a Deferred of the user's, whose canceller can raise.
    try:
        source.close()
    except Exception:
        log.failure("while closing a stream's source")


def _utf8_length(text: str | Member) -> int:
    if isinstance(text, Member):
        return 0
    return len(text) if text.isascii() else len(text.encode("utf-8", "surrogatepass"))
