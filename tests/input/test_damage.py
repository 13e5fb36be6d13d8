"""Under `on_invalid`, each byte is accounted for, no record is made up, no good line is lost."""

import json
import os
import random
import re

import pytest

from tests.documents import every_cut, feed
from twisted_oboe import JSONSyntaxError, Parser

SEEDS = int(os.environ.get("SEEDS", "300"))
JUNK = [
    *(b"404 not found", b"200 OK", b"true story", b"null pointer", b"[1] started", b"[INFO] up"),
    *(b'"GET /" 200 ms', b"2024-01-02 03:04", b"count = 5", b"f(1)", b"<html>", b"\xff\xfe?"),
    *(b"/* note", b"}", b"],", b"-", b"```", b"\x0c", b"Traceback (most recent call last):"),
]


def skipping(chunks, **options):
    """Each record and each bad text, in the order of the input."""
    seen = []
    parser = Parser(on_invalid=lambda error, text: seen.append((False, text)), **options)
    feed(parser.node("!", lambda text: seen.append((True, text)), raw=True), chunks)
    return seen


def record(rng, number):
    value = {"n": number, "in": {"n": -number, "l": [[1], {"s": "*/ ``` }"}]}, "t": [2, "x"]}
    return value if rng.random() < 0.8 else [number, value, 3]


def damaged(rng, line):
    """Lines in place of `line`, none of which is JSON."""
    at = rng.randrange(1, len(line.strip())) + len(line) - len(line.lstrip())
    lines = rng.choice(
        [
            [line[:at]],
            [line[at:].lstrip()],
            [line[:at] + b"\0" * rng.choice([1, 2, 3, 500])],
            [line + b" ?"],
            [b"> " + line],
            [rng.choice(JUNK)],
            [rng.choice(JUNK), rng.choice(JUNK)],
        ]
    )
    return [each for each in lines if not is_json(each)] or [b"?"]


def is_json(text):
    try:
        return json.loads(text) or True
    except ValueError:
        return False


def file_of_records(rng):
    """Its bytes, and the records of its undamaged lines."""
    indent, end = rng.choice([b"", b"", b" ", b"\t"]), rng.choice([b"\n", b"\n", b"\r\n"])
    lines, good, is_after_damage = [], [], False
    for number in range(1, rng.randint(2, 12)):
        line = indent + json.dumps(record(rng, number)).encode()
        # Two torn lines near each other can make a good record, and so cannot be told from one.
        if is_after_damage or rng.random() < 0.6:
            good.append(line.strip())
            before = rng.choice([b"", b"", b"", b"\0", b"\0" * 4, b'{"n": "' + b"\0" * 9])
            lines.append((b"" if indent or is_after_damage else before) + line)
            is_after_damage = is_after_damage and rng.random() < 0.5
        else:
            lines += (indent + each.removeprefix(indent) for each in damaged(rng, line))
            is_after_damage = True
    good.append(b'{"n": 0}')
    return end.join([*lines, indent + good[-1]]) + rng.choice([end, b""]), good


def chunked(rng, source):
    size = rng.choice([1, 2, 7, 50])
    return [source[at : at + size] for at in range(0, len(source), size)]


@pytest.mark.parametrize("lenient", [False, True])
def test_any_damage_to_a_file_of_records(lenient):
    checked = 0
    for seed in range(SEEDS):
        rng = random.Random(seed)
        source, good = file_of_records(rng)
        if source.startswith(b"\xff\xfe") or may_be_one_value(source, lenient):
            continue
        seen = skipping([source], lenient=lenient)
        assert [text for is_record, text in seen if is_record] == good, (seed, source)
        assert skipping(chunked(rng, source), lenient=lenient) == seen, (seed, source)
        left, at = [], 0
        for _, text in seen:
            start = source.index(text, at)
            left, at = [*left, source[at:start]], start + len(text)
        if not (lenient and re.search(rb"```|/\*", source)):
            assert not b"".join([*left, source[at:]]).strip(b" \t\r\n"), (seed, source)
        checked += 1
    assert checked > SEEDS * 0.8


def may_be_one_value(source, lenient):
    """Whether damage has left a torn start and a torn end that fit around whole lines."""
    if re.search(rb"[\[,][\s\0]*\n(.*\n)+\s*\][\]}, ]*\r?\n", source):
        return True
    lines = source.replace(b"\0", b"").splitlines()
    return any(
        loads(b"\n".join(lines[first : last + 1]).rstrip(b","), lenient)
        for first in range(len(lines))
        for last in range(first + 1, min(first + 3, len(lines)))
    )


def loads(text, lenient):
    try:
        return json.loads(text.decode(), strict=not lenient)
    except ValueError:
        return None


@pytest.mark.parametrize("indent", [2, 0])
def test_any_damage_to_indented_records(indent):
    for seed in range(SEEDS // 3):
        rng = random.Random(seed)
        texts = [json.dumps({"r": record(rng, n)}, indent=indent).encode() for n in range(4)]
        bad = rng.randrange(4)
        at = rng.choice([found.start() for found in re.finditer(rb'(?m)"\w+":', texts[bad])])
        source = b"\n".join(t[:at] + b"?" + t[at:] if t is texts[bad] else t for t in texts)
        seen = skipping([source])
        assert [text for is_record, text in seen if is_record] == texts[:bad] + texts[bad + 1 :]
        assert skipping(chunked(rng, source)) == seen


def test_the_elements_of_a_broken_array_are_never_records():
    for seed in range(SEEDS):
        rng = random.Random(seed)
        indent, count = rng.choice(["", "", "  "]), rng.randint(2, 12)
        elements = [indent + json.dumps(rng.choice([{"n": n}, [n], n, "s"])) for n in range(count)]
        lines, at = [f"{each}," for each in elements[:-1]] + elements[-1:], rng.randrange(count)
        lines[at] = rng.choice(["{bad},", '{"n":,', "oops", lines[at] + " x", "\0\0" + lines[at]])
        if at < count - 1 and rng.random() < 0.2:
            lines[at] = elements[at]
        head, tail = rng.choice([("[", "]"), ("[", "]"), ('{"items": [', "]}")])
        source, found = "\n".join([head, *lines, tail, ""]).encode(), []
        for chunks in ([source], chunked(rng, source)):
            with pytest.raises(JSONSyntaxError):
                feed(Parser(on_invalid=lambda: None).node("!", found.append), chunks)
                pytest.fail(f"{seed}: {source}")
            assert found == [], (seed, source)


@pytest.mark.parametrize(
    ("source", "records", "bad"),
    [
        (b' {"n":1}\n {"n":\n {"n":3}\n {"n":4}\n', b'{"n":1} {"n":3} {"n":4}', [b'{"n":']),
        (b"1\n404 not found\n3", b"1 3", [b"404 not found"]),
        (b"\0\0\0\0{}\n[1]\0\0[2]\n", b"{} [1] [2]", [b"\0\0\0\0", b"\0\0"]),
        (b'\0{"n":1}\n', b'{"n":1}', [b"\0"]),
        (b'{\0\0\0\0\0\0\0{"n":1}\n', b'{"n":1}', [b"{" + bytes(7)]),
        (b"{}{}[] 1 2\n{}{x\n", b"{} {} [] 1 2 {}", [b"{x"]),
        (b"<html>\n<pre>\n{}\n</html>\n[1]", b"[1]", [b"<html>\n<pre>\n{}\n</html>"]),
    ],
)
def test_only_the_damage_is_skipped(source, records, bad):
    for chunks in every_cut(source):
        seen = skipping(chunks)
        assert [text for is_record, text in seen if is_record] == records.split()
        assert [text for is_record, text in seen if not is_record] == bad


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_zeros_still_show_a_wide_encoding(encoding):
    for chunks in every_cut('"€"\nx\n[]'.encode(encoding)):
        assert skipping(chunks) == [(True, '"€"'.encode()), (False, b"x"), (True, b"[]")]


@pytest.mark.parametrize(
    "source",
    [
        b'<!DOCTYPE html>\n<html><script type="application/ld+json">\n{"a": 1}\n</script></html>',
        b"%PDF-1.4\n[0]\n7\n",
        b"A report on the year\n" * 30 + b"2024\n",
    ],
    ids=["HTML", "PDF", "text"],
)
def test_what_is_no_json_at_all_stays_an_error(source):
    with pytest.raises(JSONSyntaxError, match="line 1,"):
        skipping([source])
