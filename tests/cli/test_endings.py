"""`--error`, `--until`, `--strict`, and warnings as the command's own lines."""

import pytest

from tests.cli.test_command import run

ANSWER = b'data: {"delta": "a"}\n\n'
ERROR = b'data: {"error": {"message": "overloaded"}}\n\n'
SSE = ["--framing", "sse", "!.delta"]


@pytest.mark.parametrize(
    ("arguments", "stdin", "status", "words"),
    [
        (SSE, ANSWER, 0, ""),
        (SSE, ANSWER + ERROR, 3, '"overloaded"}; to fail at such a value, pass --error with'),
        (SSE, ANSWER + b"event: error\ndata: 5\n\n", 3, "'error' matched nothing: 5"),
        ([*SSE, "--error", "!.error"], ANSWER + ERROR, 1, 'an error: {"message": "overloaded"}'),
        ([*SSE, "--until", "[DONE]"], ANSWER, 1, "ends before [DONE], which --until asks for"),
        ([*SSE, "--until", "!.delta"], ANSWER + ERROR, 0, ""),
        (["--events", "detla"], ANSWER, 3, "no event was named 'detla', as --events asks"),
        (["--skip-invalid"], b"1\n[x,\n 2]\n", 3, "2 lines with 7 bytes could not be read"),
        (["!.*", "--format", "csv"], b'[{"a": 1}, {"b": 2}]', 3, "is left out"),
        (["!.x"], b"{}", 3, "nothing matched"),
        (["--lenient"], b"```\n1\n```\n```\n2\n```", 3, "pass --framing multiple"),
        (["--lenient", "--framing", "multiple"], b"```\n1\n```\n```\n2\n```", 0, ""),
        (["--error", "!."], b"", 2, "position 2"),
    ],
)
def test_the_exit_status_and_its_reason(arguments, stdin, status, words):
    strict, loose = (run("-", *arguments, *more, stdin=stdin) for more in (["--strict"], []))
    assert (strict[0], loose[0], strict[1:]) == (status, status % 3, loose[1:])
    assert strict[2].count(words) == 1 if words else strict[2] == ""
    assert "Warning" not in strict[2]
