"""Lines of JSON, text and tables."""

import csv
import io
import json
import os
import pty
import random
import subprocess
from decimal import Decimal

import pytest

from tests.cli.test_command import OBOE, run

pytestmark = pytest.mark.usefixtures("engine")

TEXTS = [
    "plain",
    "",
    "a,b",
    'say "hi"',
    "a\tb",
    "a\nb",
    "a\rb",
    "\r\n",
    " x ",
    "é😀",
    "c:\\d",
    "\0",
]


def test_json_is_what_python_writes():
    rng = random.Random(1)
    edges = [0, 8, 31, 34, 92, 127, 128, 0x7FF, 0x800, 0x2028, 0xFFFF, 0x10000, 0x10FFFF, 97]
    values = ["".join(map(chr, rng.choices(edges, k=rng.choice([1, 3, 5000])))) for _ in range(30)]
    values += [{text: [text, {}, []] for text in TEXTS}, None, True, 2**63, -(2**63), -7, 10**40]
    expected = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in values)
    assert run("!.*", stdin=json.dumps(values).encode()) == (0, expected, "")


@pytest.mark.parametrize("pattern", ["!.*", "$[?@ != 'a']"])
def test_a_number_keeps_its_digits_only_if_a_float_would_lose_them(pattern):
    rng = random.Random(2)
    texts = ["1.50", "1e2", "-0.0", "0.0001", "0.00001", "1E400", "1e-400", "12345678901234567.89"]
    texts += ["9999999999999998.0", "10000000000000000.0", "0.10000000000000001", "0.00010"]
    for _ in range(3000):
        whole, zeros = rng.randrange(10 ** rng.randint(0, 18)), "0" * rng.choice([0, 0, 3, 4, 5])
        fraction = rng.randrange(10 ** rng.randint(1, 18))
        texts.append(
            f"{rng.choice(['', '-'])}{whole}.{zeros}{fraction}{rng.choice(['', '', 'e3'])}"
        )
    expected = [t if Decimal(repr(float(t))) != Decimal(t) else repr(float(t)) for t in texts]
    assert run(pattern, stdin=f"[{','.join(texts)}]".encode())[1].split() == expected


@pytest.mark.parametrize("name, dialect", [("csv", "excel"), ("tsv", "excel-tab")])
def test_tables_read_back(name, dialect):
    def table(*flags):
        status, printed, _ = run("!.*", "--format", name, "--verbatim", *flags, stdin=source)
        assert status == 0
        return list(csv.reader(io.StringIO(printed, newline=""), dialect))

    rows = [{"a": one, "b,\t": {"c": other}} for one in TEXTS for other in TEXTS]
    source = json.dumps([*rows, {"b,\t": {"c": [1.5, None]}}, {"a": False}, {}]).encode()
    cells = [[row["a"], row["b,\t"]["c"]] for row in rows]
    cells += [["", "[1.5, null]"], ["false", ""], ["", ""]]
    assert table("--fields", 'a,c=["b,\\t"].c') == [["a", "c"], *cells]
    assert table("--fields", "a") == [["a"], *([first] for first, _ in cells)]
    assert table()[:2] == [["a", "b,\t"], ["plain", '{"c": "plain"}']]


def test_what_a_spreadsheet_would_run_stays_text():
    source = json.dumps([{"=k": v} for v in ["=1+1", "@x", "+1", "-x", " =1", "\t1", -5, -0.5]])
    printed = run("!.*", "--format", "csv", stdin=source.encode())[1]
    assert printed == "'=k\n'=1+1\n'@x\n'+1\n'-x\n' =1\n'\t1\n-5\n-0.5\n"
    assert "'" not in run("!.*", "--format", "csv", "--verbatim", stdin=source.encode())[1]


def test_what_is_outside_the_header_is_reported_once():
    source = b'[{"a": 1}, {"b": 2, "a": 3}, {"b": 4}, 5, 6]'
    status, printed, said = run("!.*", "--format", "csv", stdin=source)
    assert (status, printed) == (0, 'a\n1\n3\n""\n')
    assert said.count("\n") == 2 and "the key 'b'" in said and "no objects" in said


@pytest.mark.parametrize(
    "flags, printed",
    [
        ("!.* --format text", 'x "y"\n{"n": 1.5}\nnull\n'),
        ("!.* --format csv", 'value\n"x ""y"""\n"{""n"": 1.5}"\n""\n'),
        ("![1] --format csv --paths", "path,n\n[1],1.5\n"),
        ("n --format text --paths", '[1, "n"]\t1.5\n'),
        ("n --raw --paths", '{"path": [1, "n"], "value": 1.50}\n'),
        ("![1] --fields m=n,k", '{"m": 1.5, "k": null}\n'),
        ("![9] --fields n --format tsv", "n\n"),
        ("* --count", "5\n"),
        ("* --count --limit 2", "2\n"),
        ("$[?@.n] --count", "1\n"),
        ("$!.* --limit 2", '["x \\"y\\""]\n["x \\"y\\"", {"n": 1.5}]\n'),
    ],
)
def test_other_outputs(flags, printed):
    assert run("-", *flags.split(), stdin=b'["x \\"y\\"", {"n": 1.50}, null]')[:2] == (0, printed)


@pytest.mark.parametrize("name", ["text", "csv", "tsv"])
def test_a_terminal_gets_no_control_characters(name):
    ours, theirs = pty.openpty()
    subprocess.run([OBOE, "--format", name], input=b'"a\\u001b[2J\\u009b"', stdout=theirs)
    shown = os.read(ours, 1000)
    os.close(ours)
    os.close(theirs)
    assert shown.endswith(b"a\\x1b[2J\\x9b\r\n")


def test_a_field_that_never_has_a_value_is_named():
    source = b'[{"id": 1, "n": null}, {"n": 0}]'
    status, _, said = run("!.*", "--fields", "id,nme,n", stdin=source)
    assert status == 0 and "in every match: nme;" in said
    assert "indices from 0 up" in run("!.*", "--fields", "id[-1]")[2]


@pytest.mark.parametrize("flags", [["$[?@==0.1]"], ["!.*", "--where", "@==0.1"], ["$[?@==$[1]]"]])
def test_numbers_compare_as_in_scan_and_keep_their_digits(flags):
    assert run(*flags, stdin=b"[0.10000000000000001,0.1,1]")[1] == "0.10000000000000001\n0.1\n"


def test_where_picks_among_lines_and_a_filter_is_told_apart_from_it():
    lines = b'{"s":"a"}\n{"s":"b","up":{"s":"a"}}\n'
    several = ["--framing", "multiple"]
    assert run("--where", '@.s=="b"', "--fields", "s", *several, stdin=lines) == (
        0,
        '{"s": "b"}\n',
        "",
    )
    assert run("--where", "@.up", "--count", *several, stdin=lines)[1] == "1\n"
    assert run('$[?@.s=="a"]', *several, stdin=lines)[2].count("use --where") == 1
    assert run("$[?@ > 1]", *several, stdin=b"[1, 2]\n") == (0, "2\n", "")


def test_fields_from_outside_the_match():
    source = b'{"services": [{"prices": [{"p": 1.5}], "code": "A"}], "plan": "x"}'
    fields = "code=^.code,p,plan=!.plan,at=@path[1]"
    printed = run("!.services.*.prices.*", "--fields", fields, "--format", "csv", stdin=source)[1]
    assert printed == "code,p,plan,at\nA,1.5,x,0\n"
