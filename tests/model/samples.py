"""Random documents, and random patterns both as they are written and as the model's steps."""

from tests.model.evaluator import MISSING, Pairs, below, member, same
from twisted_oboe import ROOT

KEYS = "abc"
FILTERS = {
    "@": lambda v, root: True,
    "@.a": lambda v, root: member(v, "a") is not MISSING,
    "!@.b": lambda v, root: member(v, "b") is MISSING,
    "@ > 0": lambda v, root: below(0, v),
    "@.a == 1 || @.b != true": lambda v, root: (
        same(member(v, "a"), 1) or not same(member(v, "b"), True)
    ),
    "@.a == @.b": lambda v, root: same(member(v, "a"), member(v, "b")),
    "@.a < 'y' && @.c": lambda v, root: (
        below(member(v, "a"), "y") and member(v, "c") is not MISSING
    ),
}
OF_ROOT = {"@ != $.c": lambda v, root: not same(v, member(root, "c"))}
SELECTORS = {
    "*": ("child", any),
    "'a'": ("child", {"a"}),
    "'b'": ("child", {"b"}),
    "0": ("child", {0}),
    "1": ("child", {1}),
    "::2": ("child", range(0, 99, 2)),
    "-1": ("from end", slice(-1, None)),
    "::-1": ("from end", slice(None, None, -1)),
}


def document(rng, depth=3):
    if depth == 0 or (depth < 3 and rng.random() < 0.3):
        return rng.choice([0, 1, 1, 2.5, True, None, "x", "xyz"])
    children = [document(rng, depth - 1) for _ in range(rng.randint(depth == 3, 4))]
    return rng.choice([children, Pairs((rng.choice(KEYS), child) for child in children)])


def oboe_pattern(rng, plain):
    text, steps = "!", []
    for left in reversed(range(rng.randrange(4))):
        dots, name = rng.choice([".", ".", ".."]), rng.choice(["*", "*", "a", "b", "1"])
        text += dots + name
        steps += [("anywhere",)] * (dots == "..")
        steps.append(("child", {"*": any, "1": {1}}.get(name, {name})))
        if not plain and rng.random() < 0.3:
            text += "{a}.*" if left else "{a}"
            steps.append(("duck so far" if left else "duck", {"a"}))
    return text, steps, False


def jsonpath(rng, plain):
    text, steps = "$", []
    for _ in range(rng.randint(1, 3)):
        if rng.random() < 0.25:
            text += ".."
            steps.append(("anywhere",))
        selector = rng.choice([*SELECTORS, "*", "*", *FILTERS, *OF_ROOT])
        if selector in SELECTORS:
            text += f"[{selector}]"
            steps.append(SELECTORS[selector])
        else:
            text += f"[?{selector}]"
            steps += [("child", any), ("test", (FILTERS | OF_ROOT)[selector])]
    return text, [("anchor",)] * ("$" in text[1:]) + steps, True


def composed(rng, plain):
    pattern, steps = ROOT, []
    kinds = ["child", "child", "descendant", "descendant", "where", "having"]
    for _ in range(rng.randint(1, 4)):
        kind = rng.choice(kinds if plain else [*kinds, "parent", "following_sibling"])
        key = rng.choice([any, any, "a", 1])
        keys = any if key is any else {key}
        arguments, more = {
            "child": ([key], [("child", keys)]),
            "descendant": ([key], [("anywhere",), ("child", keys)]),
            "following_sibling": ([key], [("sibling", keys)]),
            "parent": ([], [("parent",)]),
            "where": ([bool], [("test", lambda v, root: bool(v))]),
            "having": (["a"], [("test", FILTERS["@.a"])]),
        }[kind]
        pattern, steps = getattr(pattern, kind)(*arguments), steps + more
    return pattern, steps, False


def pattern(rng, plain=False):
    """A `plain` one looks at nothing that lies before its match, but through a late decision."""
    return rng.choice([oboe_pattern, jsonpath, jsonpath, composed, composed])(rng, plain)
