"""What `lenient` allows around values: code fences with prose, guards, assignments and calls.

1. A wrapper becomes blanks, byte for byte, with its line breaks kept. So places stay true.
2. Text is taken for prose only beside a fence, and a line of JSON never is.
3. Input that starts as JSON does is passed on untouched. Inside a wrapper, an engine without
   patterns finds where the values end, since a string may have anything in it.
"""

import math
import re
from collections.abc import Callable, Iterator

from ..engine.contract import Fault, Phase, Settings
from .checker import Checker
from .faults import Unreadable
from .framing import Notice

_LONGEST_PROSE = 1024 * 1024  # that waits for a fence, or for the end of its line
_LONGEST_OPENING = 512

_BLANKED = bytes(byte if byte in b"\r\n" else 0x20 for byte in range(256))
_SCALAR = rb"(?:-?(?:[0-9][0-9.eE+-]*|Infinity)|true|false|null|NaN)"
_PLAIN = re.compile(rb'[{\["\x1e]|%s[ \t]+[{\["0-9/-]' % _SCALAR)
_COMMENT = re.compile(rb"//[^\r\n]*[\r\n]|/\*[^\r\n]*?\*/|/\*(?>.*?\*/)[ \t]*[\r\n]", re.S)
_GUARD = re.compile(
    rb"""\)\]\}(?:',|'(?=[^,])|,|(?=[^',])) | for\ ?\(\ ?;\ ?;\ ?\);
      | \]\)\}while\(1\);</x> | while\ ?\((?:1|true)\); | &&&START&&&
      | throw\ 1;\ ?<\ ?don'?t\ be\ evil'?\ ?>""",
    re.X,
)
_NAME = rb"""[A-Za-z_$][\w$]*(?:\.[\w$]+|\[[\w"'$.-]+\])*"""
_OPENING = rb"""export\ default\ \s* | (?:export\ )?(?:(?:var|let|const)\ +)?%s\ *=\s*
    | (?:typeof\ %s\ ===?\ ['"]function['"]\ &&\ )?(?!while\b)%s\ ?\(\s*""" % (_NAME, _NAME, _NAME)
_BEFORE_CONTAINER = re.compile(rb"(?:%s)(?=[{\[])" % _OPENING, re.X)
_BEFORE_VALUE = re.compile(rb'(?:%s)(?=[{\["]|%s[ ]*[);\r\n])' % (_OPENING, _SCALAR), re.X)
_FENCE = re.compile(rb"(`{3,})((?!%s[\s`])[A-Za-z][\w+#-]*)?(?=[^`])" % _SCALAR)
_LIKE_JSON = re.compile(rb'[{\["/0-9-]|%s' % _SCALAR)
_LIKE_A_RECORD = re.compile(rb'[ \t]*(?:\{[ \t]*["\r\n]|\[[ \t]*[{\[\r\n])')
_NOT_BLANK = re.compile(rb"[^ \t\r\n]")
_LINE_END = re.compile(rb"[\r\n]")


class Unwrapper:
    """Each state is a method, which takes what it can of `_held` and is false if it must wait."""

    def __init__(self, settings: Settings, skips: bool) -> None:
        self._checker = Checker(settings._replace(many=True, indexed=True))
        self._many = settings.many
        self._skips = skips
        # Among damaged records, `count = 5` is no wrapped value.
        self._opening = _BEFORE_CONTAINER if skips else _BEFORE_VALUE
        self._held = bytearray()
        self._out: list[bytes | Notice] = []
        self._state: Callable[[], bool] | None = self._at_start  # None once all is passed on
        self._is_final = False
        self._line = self._searched = 0  # where the current line starts, and has not ended by
        self._values = 0
        self._fence = b""  # that is open

    def unwrap(self, data: bytes, final: bool = False) -> Iterator[bytes | Notice]:
        if self._state is None:
            yield data
            return
        self._held += data
        self._is_final = final
        while self._held and self._state is not None and self._state():
            pass
        if self._state is None or final:
            self._pass(len(self._held))
        out, self._out = self._out, []
        yield from out or [b""]
        if final and self._state == self._in_thought:
            raise Unreadable("the input ends inside <think>", "</think>", incomplete=True)

    def _pass(self, length: int, blanked: bool = False) -> None:
        text = bytes(self._held[:length])
        self._out.append(text.translate(_BLANKED) if blanked else text)
        del self._held[:length]
        self._line = self._searched = 0

    def _go(self, state: Callable[[], bool] | None, blank: int = 0) -> bool:
        self._pass(blank, blanked=True)
        self._state = state
        return True

    # Before a value

    def _at_start(self) -> bool:
        held = self._held
        found = _NOT_BLANK.search(held)
        if found is None or found.start():
            self._pass(len(held) if found is None else found.start())
            return True
        if _PLAIN.match(held):
            return self._go(None)
        if found := _COMMENT.match(held, 0, _LONGEST_PROSE):
            self._pass(found.end())
            return True
        if found := _GUARD.match(held):
            return self._go(self._at_start, found.end())
        if held.startswith(b"<think>"):
            return self._go(self._in_thought, len(b"<think>"))
        if found := self._opening.match(held, 0, _LONGEST_OPENING):
            return self._enter(self._after_expression, found.end())
        if held.startswith((b"/*", b"//")):
            is_over = len(held) > _LONGEST_PROSE or re.match(rb"/\*(?>.*?\*/)[ \t]*\S", held, re.S)
            return bool(is_over) and self._go(None)
        return self._before_a_fence()

    def _in_thought(self) -> bool:
        end = self._held.find(b"</think>")
        if end >= 0:
            return self._go(self._at_start, end + len(b"</think>"))
        self._pass(max(0, len(self._held) - len(b"</think>") * (not self._is_final)), blanked=True)
        return False

    def _before_a_fence(self) -> bool:
        """Lines are held, as without a fence they are the engine's to refuse."""
        while self._line < len(self._held):
            end, fence = self._look_at_line()
            if fence:
                return self._open_fence(fence)
            if self._searched > _LONGEST_PROSE or (end and self._line_is_json(end)):
                return self._go(None)
            if end is None:
                break
            self._line = self._searched = end
        return False

    def _look_at_line(self) -> tuple[int | None, re.Match[bytes] | None]:
        """Where the current line ends, if it has, and a fence in it that no JSON may be quoting."""
        held = self._held
        found = _LINE_END.search(held, self._searched)
        end = found.end() if found else len(held) if self._is_final else None
        stop = len(held) if end is None else end
        self._searched = found.start() if found else stop
        fence = _FENCE.search(held, self._line, stop)
        if fence is None or re.search(rb'[{\[:,] ?"|^\s*"', held[self._line : fence.start()]):
            return end, None
        # Its label is known only when something else follows.
        is_known = end is not None or re.search(rb"[^\w+#`-]", held[fence.end(1) : stop])
        return end, fence if is_known else None

    def _line_is_json(self, end: int) -> bool:
        line = bytes(self._held[self._line : end])
        if _LIKE_A_RECORD.match(line) or b"\0" in line:  # A record may follow NULs.
            return True
        return bool(_LIKE_JSON.match(line.lstrip()) and self._checker.count(line))

    # Fences

    def _open_fence(self, fence: re.Match[bytes]) -> bool:
        self._fence = bytes(fence[1])
        is_other = fence[2] and not fence[2].lower().startswith((b"json", b"ndjson"))
        return self._go(self._in_other_block if is_other else self._in_block, fence.end())

    def _in_other_block(self) -> bool:
        """A label such as `js` or `python` may be on JSON, or on code."""
        found = _NOT_BLANK.search(self._held)
        if found is None or (len(self._held) - found.start() < 10 and not self._is_final):
            return False
        is_json = _LIKE_JSON.match(self._held, found.start())
        return self._go(self._in_block if is_json else self._in_unread_block)

    def _in_block(self) -> bool:
        if self._values and not self._many:
            self._note_second()
            return self._go(self._in_unread_block)
        return self._enter(self._after_block)

    def _in_unread_block(self) -> bool:
        return self._up_to_fence(blanked=True)

    def _in_broken_block(self) -> bool:
        """The closing fence stays, so that the next block cannot continue this one."""
        return self._up_to_fence(blanked=False)

    def _up_to_fence(self, blanked: bool) -> bool:
        held = self._held
        found = re.search(rb"[\r\n] {0,8}%s`*(?=[^`])" % self._fence, held)
        if found is None:
            self._pass(len(held) if self._is_final else max(0, len(held) - 32), blanked)
            return False
        self._pass(found.end(), blanked)
        self._fence = b""
        return self._go(self._in_prose)

    def _after_block(self) -> bool:
        ticks = len(self._held) - len(self._held.lstrip(b"`"))
        if ticks == len(self._held) and not self._is_final:
            return False
        if ticks < 3 and ticks < len(self._held):
            return self._go(self._in_broken_block)
        self._fence = b""
        return self._go(self._in_prose, ticks)

    def _in_prose(self) -> bool:
        end, fence = self._look_at_line()
        if fence:
            return self._open_fence(fence)
        if end is None:
            if len(self._held) <= _LONGEST_PROSE:
                return False
            end = len(self._held)
        if not self._line_is_json(end):
            return self._go(self._in_prose, end)
        if self._skips:
            return self._go(None)  # What follows may be damaged records, and no prose.
        if self._many:
            return self._enter(self._in_prose)
        self._note_second()
        return self._go(self._in_prose, end)

    def _note_second(self) -> None:
        text = 'more JSON follows the first code block, and is left out; pass framing="multiple"'
        self._out.append(Notice("second block", text))

    # Inside a wrapper

    def _enter(self, after: Callable[[], bool], blank: int = 0) -> bool:
        self._engine, self._after = self._checker.new_engine(), after
        self._passed = self._checked = 0  # as offsets of that engine
        return self._go(self._inside, blank)

    def _inside(self) -> bool:
        engine, held = self._engine, self._held
        data = bytes(held[self._checked - self._passed :])
        self._checked += len(data)
        try:
            engine.feed(data, self._is_final)
            engine.run(math.inf)
        except Fault as fault:
            self._values += engine.values
            self._pass(max(0, fault.position.offset - self._passed))
            if not self._is_in_value() and (engine.values or self._fence):
                return self._go(self._after)
            return self._go(self._in_broken_block if self._fence else None)
        # What the engine has yet to judge may be the wrapper's end.
        read = self._checked if self._is_in_container() else engine.offset
        self._pass(max(0, read - self._passed))
        self._passed = max(read, self._passed)
        return False

    def _is_in_container(self) -> bool:
        return len(self._engine.containers()) > 1

    def _is_in_value(self) -> bool:
        return self._is_in_container() or self._engine.phase == Phase.STRING

    def _after_expression(self) -> bool:
        found = re.match(rb"[\s);]*", self._held)
        assert found is not None
        if found.end() == len(self._held):
            return self._go(self._after_expression, found.end())
        return self._go(self._at_start, found.end())
