"""What a response has brought: which of its values are a server's errors, and how far it came.

A value *is an error* if it is an event named `error`, or has an `error` member that holds. With
`error=`, only that pattern says what one is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ..delivery.on_demand import log
from ..engine.contract import Engine, Fault, Suspicion
from ..input.checker import Checker
from ..input.framing import Notice, Piece
from ..input.intake import Intake
from ..json_lines import quoted_start
from ..options import ParseOptions
from .warner import Warner

UNHEARD = "unheard error"


@dataclass
class Yield:
    """Of one connection of a feed."""

    values: int = 0  # that are no errors
    has_match: bool = False
    complaint: str | None = None  # the latest error
    complaint_id: bytes | None = None  # the event ID as of the latest that nobody asked for


class Account:
    def __init__(
        self, options: ParseOptions, intake: Intake, engine: Engine, warner: Warner
    ) -> None:
        self.has_listeners = False
        self.has_had_value = False
        self.stale_id: bytes | None = None  # of the latest match, if that had none of its own
        self._intake = intake
        self._engine = engine
        self._warner = warner
        self._options = options
        self._piece = Piece(b"")  # that the engine is reading
        self._values_before = self._values_before_event = self._values_before_response = 0
        self._yield = Yield()
        self._not_values = 0
        if options.error is None:
            engine.suspicion = Suspicion.ALL if intake.resumption.is_feed else Suspicion.UNMATCHED

    @property
    def last_event_id(self) -> bytes | None:
        """As of the value that the engine is at, which may be one of many in its piece."""
        if ids := self._piece.event_ids:
            return _at(ids, self._engine.values - 1 - self._values_before)
        return self._intake.resumption.last_id

    def piece_begins(self, piece: Piece) -> None:
        self._piece, self._values_before = piece, self._engine.values

    def piece_ended(self) -> None:
        engine, piece = self._engine, self._piece
        if engine.suspects:
            self._weigh_suspects()
        if 0 <= (latest := engine.matched_in - self._values_before) < len(piece.numbered):
            self.stale_id = None if piece.numbered[latest] else _at(piece.event_ids, latest)
        if piece.complaint is not None:
            self._named_error(piece.complaint)
        if piece.last:
            self._values_before_event = engine.values
        self._piece = Piece(b"")

    def skipped(self) -> None:
        self._not_values += 1

    def settle(self) -> Yield:
        """A feed's connection has ended."""
        engine, result = self._engine, self._yield
        result.values = engine.values - self._values_before_response - self._not_values
        has_match = engine.matched_in >= self._values_before_response or not self.has_listeners
        result.has_match = has_match and result.values > 0
        self.has_had_value |= result.values > 0
        self._values_before_response, self._not_values, self._yield = engine.values, 0, Yield()
        return result

    def _named_error(self, text: str) -> None:
        engine = self._engine
        has_value = engine.values > self._values_before_event
        is_matched = has_value and engine.matched_in == engine.values - 1
        problem = "an event named 'error' matched nothing"
        if not is_matched:
            is_warned = self._warns and self._warner.is_new(UNHEARD)
            log.warn(problem + ": {text}", text=text, is_warned=is_warned)
        self._not_values += has_value
        self._yield.complaint_id = self.last_event_id
        self._complain(problem, text, is_matched)

    def _weigh_suspects(self) -> None:
        suspects, events = list(self._engine.suspects), self._intake.content.events
        self._engine.suspects.clear()
        if events is not None and events.name == "error" and self._intake.framing == "sse":
            return  # It is weighed when the event ends.
        checker = Checker(self._intake.settings._replace(parse_float=None, parse_int=None))
        for index, is_matched, source in suspects:
            if not (self._intake.resumption.is_feed or self._warner.is_new(UNHEARD)):
                return
            try:
                error, is_named = self._error_in(checker.value(source))
            except Fault:
                continue  # It has an integer that Python does not convert.
            if error:
                self._not_values += 1
                if is_named or not is_matched:
                    self._yield.complaint_id = _at(
                        self._piece.event_ids, index - self._values_before
                    )
                problem = "nothing matched in a value that reports an error"
                self._complain(problem, quoted_start(error), is_matched)

    def _error_in(self, value: dict[str, object]) -> tuple[object, bool]:
        if self._intake.framing != "events":
            return value.get("error"), False
        data = value.get("data", value.get("text"))
        if value["event"] == "error":
            return data or value, True
        return isinstance(data, dict) and data.get("error"), False

    @property
    def _warns(self) -> bool:
        """Without listeners, a document that is kept goes to the user as it is."""
        return self._options.error is None and (self.has_listeners or not self._options.keep)

    def _complain(self, problem: str, text: str, is_matched: bool) -> None:
        self._yield.complaint = text
        if self._warns and not is_matched:
            advice = "to fail at such a value, pass error= with its pattern"
            self._warner.tell(Notice(UNHEARD, f"{problem}: {text}; {advice}"))


def _at(ids: Sequence[bytes | None], index: int) -> bytes | None:
    return ids[max(0, min(index, len(ids) - 1))] if ids else None


def unseen_names(asked: Sequence[str], seen: set[bytes]) -> Notice | None:
    """An event named `error` is asked for in the hope that it never comes."""
    came = sorted({name.decode(errors="replace") or "message" for name in seen})
    unseen = [name for name in asked if name not in came and name != "error"]
    if not (unseen and came):
        return None
    names, others = (", ".join(repr(name[:40]) for name in each[:8]) for each in (unseen, came))
    return Notice(
        "unseen name", f"no event was named {names}, as events= asks; there were {others}"
    )
