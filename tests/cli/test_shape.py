"""`--shape`."""

import json
import random
import signal
import subprocess

import pytest

from tests import outside
from tests.cli.test_command import OBOE, PIPE, run
from twisted_oboe import scan

KEYS = [
    "a",
    "a",
    "b",
    "0",
    "-",
    "",
    "*",
    "a b",
    "a.b",
    "it's",
    '"',
    "\\",
    "é",
    "\t",
    "\ud800",
    "$",
    "²",
]


def shape(*arguments, stdin=b""):
    status, printed, _ = run("--shape", *arguments, stdin=stdin)
    return status, [line.split("\t") for line in printed.split("\n")[:-1]]


def text_of(rng, depth):
    kind, count = rng.random(), rng.randrange(5)
    if depth == 0 or kind < 0.2:
        return rng.choice(["1", "2.5", "null", "true", '"x"'])
    if kind < 0.23:
        return f"[{','.join(text_of(rng, depth - 1) for _ in range(count))}]"
    members = (f"{json.dumps(rng.choice(KEYS))}:{text_of(rng, depth - 1)}" for _ in range(count))
    return "{" + ",".join(members) + "}"


def assert_counts(rows, source, **options):
    for pattern, _, count, _ in rows:
        assert "'" not in pattern
        assert sum(1 for _ in scan(source, pattern, raw=True, **options)) == int(count), pattern
    assert sum(int(row[2]) for row in rows) == sum(1 for _ in scan(source, "*", **options))


def test_a_small_document(engine):
    source = b'{"rows": [{"id": null, "a b": "%s"}, {"id": 1.50}]}' % (b"x" * 50)
    assert shape(stdin=source)[1] == [
        ["!", "object", "1", ""],
        ["!.rows", "array", "1", ""],
        ["!.rows.*", "object", "2", ""],
        ["!.rows.*.id", "number|null", "2", "1.50"],
        ['!.rows.*["a b"]', "string", "1", '"' + "x" * 36 + "..."],
    ]


@pytest.mark.parametrize("seed", range(4))
def test_each_pattern_gives_the_count_beside_it(seed, engine):
    rng = random.Random(seed)
    values = ["{" + f'"k":{text_of(rng, 3)}' + "}" for _ in range(12)]
    framing = "multiple" if seed % 2 else "single"
    source = ("\n".join(values) if seed % 2 else f"[{','.join(values)}]").encode()
    status, rows = shape("--framing", framing, stdin=source)
    assert status == 0 and len(rows) > 5
    assert_counts(rows, source, framing=framing)


def test_real_input_with_ids_for_keys():
    source = outside.data("bench/citm_catalog.json")
    rows = shape(source)[1]
    assert ["!.events.*.id", "integer", "184", "138586341"] in rows
    assert_counts(rows, source.read_bytes())


@pytest.mark.parametrize("widths", [[30_000], [40, 40, 40]])
def test_ever_new_keys_are_folded(widths):
    document = 1
    for width in widths:
        document = {f"k{n}": document for n in range(width)}
    source = json.dumps(document).encode()
    rows = shape(stdin=source)[1]
    assert len(rows) < 2000
    assert sum(int(row[2]) for row in rows) == sum(1 for _ in scan(source, "*"))
    assert sum(1 for _ in scan(source, rows[-1][0])) == int(rows[-1][2])


def test_what_was_read_is_shown_at_a_limit_and_at_ctrl_c():
    expected = [["!", "unfinished", "0", ""], ["!.*", "integer", "2", "1"]]
    assert shape("--max-bytes", 6, stdin=b"[1, 2, 3]") == (1, expected)
    with subprocess.Popen([OBOE, "--shape"], stdin=PIPE, stdout=PIPE, bufsize=0) as process:
        process.stdin.write(b"[1, 2," + b" " * 500_000)  # more than a pipe holds, so it has begun
        process.send_signal(signal.SIGINT)
        assert process.stdout.read().decode() == "".join("\t".join(r) + "\n" for r in expected)
        assert process.wait() == 130
