"""Threads change nothing, and the C engine writes what Python does. None of this needs pyarrow."""

import gzip
import random
from contextlib import closing

import pytest

from tests.tables.samples import SEEDS, some_rows
from twisted_oboe import Limits, OboeError, scan
from twisted_oboe.engine import choice
from twisted_oboe.json_lines import exact_float
from twisted_oboe.parsing import lines, threads
from twisted_oboe.parsing.threads import Workers
from twisted_oboe.parsing.warner import Warner
from twisted_oboe.tables.columns import Columns
from twisted_oboe.tables.found_schema import FoundSchema, Style
from twisted_oboe.tables.rows import Collector, Query, values_of
from twisted_oboe.tables.sources import RowSource
from twisted_oboe.tables.stage import Stage
from twisted_oboe.tables.survey import Survey
from twisted_oboe.tables.text import CSVLines, JSONLines

PATTERNS = ["!", "!", "!.a", "!.*", "!.*.*", "![0]", "$.*.id", "$[?@.a]", "$.*[?@ > 1]", "..b"]
FIELDS = [None, None, ["a", "b.id"], ["@", "^.id", "!.a"], {"up": "^.^.b", "é": "é"}, ["@path[0]"]]
FILTERS = [None, None, None, "@.a", "@.id > 0 || !$.b", "match(@.a, 'x')"]
TROUBLE = [
    "{",
    '{"a": 1} x',
    "7",
    "",
    " \r",
    "{}{}",
    "[1,\n2]",
    '{"a": 01}',
    "/* [\n{}\n] */",
    "\x1e{}",
]
TROUBLE += ['{"big": "%s"}' % ("x" * 40_000), "[" * 30 + "]" * 30, '{"a": NaN}', '["\udc80"]']


@pytest.fixture(autouse=True)
def small_jobs_go_to_threads(monkeypatch):
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 64)


def outcome(values):
    got = []
    try:
        got.extend(values)
    except OboeError as error:
        got.append(f"{type(error).__name__}: {error}")
    return repr(got)


def rows_by(count, chunks, pattern, fields, where, **options):
    query = Query([pattern], fields, where, lenient=options.get("lenient", False), is_table=False)
    with closing(Workers(count)) as workers:
        blocks = RowSource(chunks, query, {"framing": "multiple", **options}, Warner()).blocks(
            workers
        )
        for line in Stage(JSONLines(), workers).through(blocks):
            yield from values_of(line, float)


def test_rows_and_errors_are_those_of_scan_with_any_number_of_threads(engine):
    for seed in range(SEEDS * (4 if engine == "c" else 1)):
        rng = random.Random(seed)
        texts = some_rows(seed | 1)
        for _ in range(rng.choice([0, 0, 1, 3])):
            texts.insert(rng.randrange(len(texts) + 1), rng.choice(TROUBLE))
        data = (rng.choice(["\n", "\r\n"]).join(texts) + "\n" * rng.randrange(2)).encode(
            errors="surrogateescape"
        )
        data = (
            gzip.compress(data)[: -rng.choice([1, 30]) if seed % 3 else None]
            if seed % 7 == 0
            else data
        )
        size = rng.choice([50, 700, 10**6])
        chunks = [data[at : at + size] for at in range(0, len(data), size)]
        pattern, fields, where = (rng.choice(each) for each in (PATTERNS, FIELDS, FILTERS))
        options = {"lenient": seed % 5 == 0, "limits": Limits(max_depth=rng.choice([20, 99]))}
        try:
            plain = scan(chunks, pattern, fields=fields, where=where, framing="multiple", **options)
        except OboeError:
            continue
        expected = outcome(plain)
        for count in (1, 4):
            assert outcome(rows_by(count, chunks, pattern, fields, where, **options)) == expected, (
                seed
            )


@pytest.mark.parametrize(
    ("pattern", "fields", "where"),
    [("!", None, None), ("!", ["n"], "@.n > 0"), ("$.items[?@.k]", ["k", "^.n"], None)],
)
def test_the_engine_reads_only_the_lines_that_threads_cannot(
    pattern, fields, where, monkeypatch, engine
):
    taken, take_lines = [], Collector.take_lines
    monkeypatch.setattr(
        Collector, "take_lines", lambda *given: taken.append(given[2]) or take_lines(*given)
    )
    monkeypatch.setattr(lines.LinesAhead, "step", 4096)
    line = b'{"n": 1, "items": [{"k": 2}]}\n'
    data = line * 1000 + line.replace(b", ", b"," + b" " * 40_000) + line * 1000
    assert len(list(rows_by(2, [data], pattern, fields, where))) == 2001
    assert sum(taken) == (2000 if engine == "c" else 0)


def written(texts, flatten):
    query = Query(["!.*"], None, None, lenient=False, is_table=True)
    source = RowSource([f"[{','.join(texts)}]".encode()], query, {}, Warner())
    with closing(Workers(2)) as workers:
        blocks, survey = list(source.blocks(workers)), Survey(Style().new_place())
        list(Stage(survey, workers).through(blocks))
        found = FoundSchema(survey.root, Style(flatten))
        if found.layout.compiled:
            assert list(Stage(Columns(found.layout), workers).through(blocks))
        layout = FoundSchema(survey.root, Style(flatten, is_text=True)).layout
        makers = [
            JSONLines(),
            JSONLines(True),
            CSVLines(layout, ",", True),
            CSVLines(layout, "\t", False),
        ]
        texts = [b"".join(Stage(maker, workers).through(blocks)) for maker in makers]
    return texts, makers[2].guarded, found.layout.described, list(found.notices())


def test_the_engines_write_the_same(monkeypatch, engine):
    for seed in range(engine == "c", SEEDS, 2):
        results = []
        for name in choice.ENGINES:
            monkeypatch.setattr(choice, "ENGINE", name)
            results.append(written(some_rows(seed, ("", " ", "\n")), seed % 3 == 0))
        assert results[0] == results[-1], seed


def test_floats_are_spelled_as_python_does_if_that_is_the_same_number():
    rng, texts = random.Random(3), ["0e9", "-0.000", "1e16", "1e15", "5e-324", "4e-324", "2e308"]
    for _ in range(5000):
        real = rng.random() * 10.0 ** rng.choice([-320, -305, -5, -4, 0, 3, 16, 17, 305])
        texts += [
            f"{real:.{rng.randint(0, 18)}e}",
            f"{real!r}".upper(),
            f"{real:.{rng.randint(1, 22)}f}",
        ]
    printed = written(texts, False)[0][0].decode().split()
    assert printed == [str(exact_float(text)) for text in texts]


def test_many_threads_share_one_layout(monkeypatch):
    monkeypatch.setattr(lines.LinesAhead, "step", 2000)
    data = "\n".join(max(map(some_rows, range(1, 20, 2)), key=len) * 6).encode()
    query = Query(["!"], None, None, lenient=False, is_table=True)
    results = []
    for count in (1, 4):
        with closing(Workers(count)) as workers:
            blocks = list(RowSource(data, query, {"framing": "multiple"}, Warner()).blocks(workers))
            survey = Survey(Style().new_place())
            survey.gathers = False
            list(Stage(survey, workers).through(blocks))
            layout = FoundSchema(survey.root, Style()).layout
            columns = Columns(layout)
            columns.gathers = False
            batches = list(Stage(columns, workers).through(blocks if layout.compiled else ()))
            cells = CSVLines(FoundSchema(survey.root, Style(is_text=True)).layout, ",", True)
            results.append(
                (layout.described, len(batches), b"".join(Stage(cells, workers).through(blocks)))
            )
    assert results[0] == results[1] and results[0][2].count(b"\n") > 1000
