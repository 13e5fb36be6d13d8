"""The atheris target: both engines must agree on any bytes. `make fuzz` builds and runs it."""

import random
import sys

from tests.engine import differential
from twisted_oboe.engine import choice

_VECTORS = choice.short_cut("choose_vectors")()
_HEAD = 4  # bytes that choose the options, the listeners and the cuts


def check(data):
    rng, source = random.Random(data[:_HEAD]), data[_HEAD:]
    if rng.random() < 0.5:  # Somewhere in a survey's stride, if nobody wants it.
        source = b'[0,{"k":0,"l":[0,%s%s]},0]' % (b" " * rng.randrange(520), source)
    choice.short_cut("choose_vectors")(rng.choice(_VECTORS))
    cuts = sorted(rng.randint(0, len(source)) for _ in range(rng.choice([0, 1, 3, 20])))
    chunks = [source[a:b] for a, b in zip([0, *cuts], [*cuts, len(source)], strict=True)]
    differential.compare(chunks, rng.choice)


if __name__ == "__main__":
    import atheris

    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
