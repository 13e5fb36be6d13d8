"""What the docs promise, done slowly and plainly over a whole document. It imports nothing of ours.

A pattern is a list of steps, each a tuple that starts with its kind.
"""

import json
from collections import defaultdict
from dataclasses import dataclass, field

DROP, NULL = "the result DROP", "the result NULL"
MISSING = object()
LATE = ("test", "from end", "anchor")


class Pairs(list):
    """An object as it is written, in which a key may come twice."""


class Node:
    """`read` has the children as in the source, and `children` as callbacks have left them."""

    def __init__(self, value, parent=None, key=None, start=0):
        self.parent, self.key, self.start = parent, key, start
        self.path = (*parent.path, key) if parent else ()
        self.text = self.become(value)
        self.read, self.children = self.children, []

    def become(self, value):
        """Take on a value, and return it as JSON."""
        self.scalar, self.children = value, []
        self.kind = dict if isinstance(value, Pairs | dict) else type(value)
        if self.kind not in (dict, list):
            return json.dumps(value)
        is_object = self.kind is dict
        text = "{" if is_object else "["
        pairs = value.items() if isinstance(value, dict) else value
        for key, each in pairs if is_object else enumerate(value):
            text += (", " if self.children else "") + (f'"{key}": ' if is_object else "")
            self.children.append(Node(each, self, key, self.start + len(text)))
            text += self.children[-1].text
        return text + ("}" if is_object else "]")

    def replace(self, value):
        self.become(value)
        for made in self.below(lambda node: node.children or node.read):
            made.children, made.start, made.text = made.read, self.start, None

    def below(self, children_of):
        return [n for child in children_of(self) for n in (child, *child.below(children_of))]

    def value(self):
        if self.kind is dict:
            return {child.key: child.value() for child in self.children}
        return [child.value() for child in self.children] if self.kind is list else self.scalar


@dataclass(eq=False)
class Listener:
    steps: list
    repeats: bool  # JSONPath gives a node as often as it is selected
    use: str
    result: object  # a function of the node and its path
    since: int = 0
    calls: list = field(default_factory=list)
    reported: set = field(default_factory=set)


class Evaluation:
    def __init__(self, document, listeners):
        self.root = Node(document)
        self.listeners = listeners
        self.due = defaultdict(list)  # by node: the listeners to be called
        self.waiting = defaultdict(list)  # by node: who goes on from where, once it is whole
        for listener in listeners:
            self.follow(listener, 0, self.root, None)
        self.is_dropped = False
        self.read(self.root)

    def document(self):
        return None if self.is_dropped else self.root.value()

    def read(self, node):
        if node.parent:
            # As in json.loads, a key that comes again keeps its place.
            by_key = {each.key: each for each in (*node.parent.children, node)}
            node.parent.children = list(by_key.values())
        for child in node.read:
            self.read(child)
        for listener, position in self.waiting.pop(node, []):
            self.follow(listener, position, node, node)
        self.hand_over(node)

    def hand_over(self, node):
        for child in list(node.children):
            self.hand_over(child)
        value, result = node.value(), None
        for listener in sorted(self.due.pop(node, []), key=self.listeners.index):
            given = value
            if listener.use == "raw":
                given = (node.text or json.dumps(value)).encode()
            listener.calls.append((node.path, given))
            answer = listener.result(given, node.path)
            if answer is not None and listener.use in ("node", "raw"):
                result = answer if listener.use == "node" or answer == DROP else result
        if result == DROP and node.parent:
            node.parent.children.remove(node)
        elif result == DROP:
            self.is_dropped = True
        elif result is not None:
            node.replace(None if result == NULL else result)

    def follow(self, listener, position, node, held, anchor=None):
        """`held` is the whole node inside which this is being decided, if any."""
        if position == len(listener.steps):
            if node.start >= listener.since and (listener.repeats or node not in listener.reported):
                listener.reported.add(node)
                self.due[node].append(listener)
            return
        kind, *arguments = listener.steps[position]
        if kind in LATE and held is None:
            self.waiting[node].append((listener, position))
        elif kind == "parent" and held in (None, node):
            self.waiting[node.parent].append((listener, position + 1))
        else:
            held = None if kind == "sibling" and held is node else held
            anchor = node if kind == "anchor" else anchor
            for found in step(kind, arguments, node, held, anchor):
                self.follow(listener, position + 1, found, held, anchor)


def step(kind, arguments, node, held, anchor):
    def children(of):
        return of.children if held else of.read

    def fits(child):
        return arguments[0] is any or child.key in arguments[0]

    match kind:
        case "child":
            return filter(fits, children(node))
        case "anywhere":
            return [node, *node.below(children)]
        case "from end":
            return children(node)[arguments[0]] if node.kind is list else []
        case "sibling":
            siblings = children(node.parent) if node.parent else [node]
            return filter(fits, siblings[siblings.index(node) + 1 :])
        case "parent":
            return [node.parent]
        case "test":
            return [node] if arguments[0](node.value(), anchor and anchor.value()) else []
        case "duck":
            return (
                [node] if node.kind is dict and arguments[0] <= {c.key for c in node.read} else []
            )
        case "duck so far":
            keys = [c.key for c in node.read] if node.kind is dict else []
            return [c for at, c in enumerate(node.read) if arguments[0] <= set(keys[: at + 1])]
        case "anchor":
            return [node]


def member(value, key):
    return value.get(key, MISSING) if isinstance(value, dict) else MISSING


def same(one, other):
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(same, one, other))
    return isinstance(one, bool) == isinstance(other, bool) and one == other


def below(one, other):
    kinds = {type(one), type(other)}
    return (kinds <= {int, float} or kinds == {str}) and one < other
