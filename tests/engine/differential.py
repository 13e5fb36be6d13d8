"""One input through each engine, with all that can be observed. The fuzzer uses this too."""

import warnings
from unittest import mock

from twisted_oboe import DROP, NULL, ROOT, Limits, OboeError, OboeWarning, Parser
from twisted_oboe.engine import choice as engine

PATTERNS = ["!", "*", "!.*", "a", "a..b", "!.*.*", "[1]", '["é"]', "$[::2]", "$..[-1]", "$[?@.a]"]
PATTERNS += ["$..*", ROOT.descendant("a").parent(), ROOT.child().following_sibling(), "{a}.*"]
PATTERNS += ["!.b", "!.*.a", "$[1::3]", "$[?@.a < 2]", "$.*[?@.b == 'a' || !@[0]]", "$[?@.a].b"]
FIELDS = ["a", "b.a", "[0]", "a[1].b", "é"]
PATTERNS += ["!.a.b", "$[?length(@.a) > 1 || @.a == @.b]", ROOT.child().where(bool)]
OUTER = ["@", "a", "^.a", "^.^.b.a", "!.b", "@path[-1]"]
WHERE = ["@.a", "@.a < 2 || @.b == 'a'", "length(@) > 1", "@.b <= $.a", "@[0] != @[-1]"]
NODE_PATTERNS = [*PATTERNS, "{a b}", "!.$*.*", "{}"]
USES = ["node", "node path", "node ancestors", "raw", "fields", "path", "partial", "text"]
USES += ["outer fields", "only DROP", *(f"where {text}" for text in WHERE)]
ACTS = ["nothing"] * 5 + ["drop", "null", "replace", "forget", "add", "abort", "raise", "vandalize"]


def scenario(choose):
    """Options and listeners. `choose` picks one of a list."""
    limits = Limits(
        max_depth=choose([40, 40, 3]),
        max_number_length=choose([8192, 8192, 8192, 40, 4]),
        max_held_bytes=choose([None, None, None, 60, 12]),
    )
    options = {
        "keep": choose([True, False]),
        "lenient": choose([False, True]),
        "framing": choose(["single", "single", "multiple", "multiple", "sse", "events"]),
        "parse_float": choose([None, None, None, str]),
        "parse_int": choose([None, None, None, len]),
        "limits": limits,
    }

    def listener():
        use = choose(USES)
        return use, choose(NODE_PATTERNS if use.startswith("node") else PATTERNS), choose(ACTS)

    return options, [listener() for _ in range(choose([1, 1, 2, 3, 0]))], listener()


def observe(name, chunks, options, listeners, latecomer):
    seen, waiting = [], [latecomer]

    def add(use, pattern, act):
        def call(*arguments):
            seen.append(repr((use, pattern, arguments)))
            if act == "add" and waiting:
                add(*waiting.pop())
            elif act in ("forget", "abort"):
                getattr(parser, act)()
            elif act == "raise":
                raise LookupError
            elif act == "vandalize":
                for container in [parser.root(), *(arguments[-1] if use == USES[2] else ())]:
                    getattr(container, "clear", int)()
            return {"drop": DROP, "null": NULL, "replace": "new"}.get(act)

        if use == "outer fields":
            parser.node(pattern, lambda a: call(a), fields=OUTER)
        elif use == "only DROP":
            parser.node(pattern, DROP)
        elif use.startswith("where"):
            parser.node(pattern, lambda a: call(a), where=use.removeprefix("where "))
        elif use in ("node ancestors", "text"):
            parser.on(use.split()[0], pattern, lambda a, b, c: call(a, b, c or ()))
        elif use == "node":
            parser.node(pattern, lambda a: call(a))
        elif use == "fields":
            parser.node(pattern, lambda a, b: call(a, b), fields=FIELDS)
        elif use == "raw":
            parser.node(pattern, lambda a, b: call(a, b), raw=True)
        else:
            parser.on(use.split()[0], pattern, lambda a, b: call(a, b))

    with mock.patch.object(engine, "ENGINE", name), warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", OboeWarning)
        parser = Parser(**options)
        for listener in listeners:
            add(*listener)
        try:
            for index, chunk in enumerate(chunks):
                parser.feed(chunk)
                seen.append(repr(parser.root()))
                if index == 1 and waiting:
                    add(*waiting.pop())
            parser.close()
        except OboeError as error:
            seen.append(repr((error, vars(error))))
        except LookupError as error:
            if type(error) is not LookupError:
                raise
            seen.append("raised")
    return [
        *seen,
        repr(parser.root()),
        [str(each.message) for each in told if each.category is OboeWarning],
    ]


def compare(chunks, choose):
    options, listeners, latecomer = scenario(choose)
    if options["framing"] in ("sse", "events"):
        line = choose([b"\ndata:", b"\n\ndata: ", b"\r\n\r\nevent: e\nid: 1\ndata:"])
        chunks = [chunk.replace(b"\n", line) for chunk in chunks] or [b""]
        chunks[0] = b"data: 0\n\ndata: " + chunks[0]
        chunks[-1] += choose([b"\n\n", b"\n\ndata: 1\n\n", b""])
    plan = (chunks, options, listeners, latecomer)
    assert observe("c", *plan) == observe("python", *plan), plan
