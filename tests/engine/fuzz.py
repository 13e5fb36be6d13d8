"""The atheris target: both engines must agree on any bytes. `make fuzz` builds and runs it."""

import random
import sys
from contextlib import suppress

from tests.engine import differential
from tests.tables.test_rows import FIELDS, FILTERS, PATTERNS, outcome, rows_by, written
from twisted_oboe import OboeError, PatternError, scan
from twisted_oboe.engine import choice

_VECTORS = choice.short_cut("choose_vectors")()
_HEAD = 4  # bytes that choose the options, the listeners and the cuts


def check(data):
    rng, source = random.Random(data[:_HEAD]), data[_HEAD:]
    if rng.random() < 0.5:  # Somewhere in the index's stride, if nobody wants it.
        source = b'[0,{"k":0,"l":[0,%s%s]},0]' % (b" " * rng.randrange(520), source)
    choice.short_cut("choose_vectors")(rng.choice(_VECTORS))
    cuts = sorted(rng.randint(0, len(source)) for _ in range(rng.choice([0, 1, 3, 20])))
    chunks = [source[a:b] for a, b in zip([0, *cuts], [*cuts, len(source)], strict=True)]
    differential.compare(chunks, rng.choice)
    if rng.random() < 0.3:
        check_tables(data[_HEAD:], rng)


def check_tables(source, rng):
    chunks = [b"{}\n" + source + b"\n"]
    pattern, fields, where = (rng.choice(each) for each in (PATTERNS, FIELDS, FILTERS))
    with suppress(PatternError, RecursionError):
        plain = scan(chunks, pattern, fields=fields, where=where, framing="multiple")
        assert outcome(rows_by(1, chunks, pattern, fields, where)) == outcome(plain)
    texts = []
    with suppress(OboeError):
        texts += (raw.decode() for raw in scan(chunks, "!", raw=True, framing="multiple"))
    results = []
    for choice.ENGINE in ("python", "c"):
        results.append(written(texts, len(source) % 2 == 0))
    assert results[0] == results[1]


if __name__ == "__main__":
    import atheris

    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
