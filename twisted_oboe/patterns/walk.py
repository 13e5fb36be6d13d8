"""The rest of a program, run over a subtree that is whole."""

from collections.abc import Iterable
from typing import NamedTuple

from .program import Anywhere, Child, Parent, Place, Program, Resolve, Sibling


class Decision(NamedTuple):
    matches: list[Place]
    exits: list[int]  # positions at which the program steps out of the subtree's root


def decide(program: Program, position: int, subtree: Place) -> Decision:
    places = [subtree]
    exits = []
    for index, operation in enumerate(program.operations[position:], position):
        if isinstance(operation, Sibling | Parent) and any(p.parent is None for p in places):
            exits.append(index)
        match operation:
            case Resolve():
                places = [found for place in places for found in operation.find(place)]
            case Child():
                places = [c for p in places for c in p.children() if operation.fits(c.key)]
            case Anywhere():
                places = at_or_below(places)
            case Parent():
                places = _distinct(p.parent for p in places if p.parent is not None)
            case Sibling():
                places = [p for p in _later_siblings(places) if operation.which.fits(p.key)]
    return Decision(places, exits)


def at_or_below(places: list[Place]) -> list[Place]:
    """Each place and its descendants, once, in document order."""
    found: dict[object, Place] = {}
    stack = places[::-1]
    while stack:
        place = stack.pop()
        if found.setdefault(_identity(place), place) is place:
            stack += reversed(place.children())
    return list(found.values())


def _identity(place: Place) -> object:
    return place.parent and (id(place.parent.value), place.key)


def _distinct(places: Iterable[Place]) -> list[Place]:
    return list({_identity(place): place for place in places}.values())


def _later_siblings(places: list[Place]) -> list[Place]:
    chosen = {_identity(place) for place in places}
    later: list[Place] = []
    for parent in _distinct(place.parent for place in places if place.parent is not None):
        children = iter(parent.children())
        for child in children:
            if _identity(child) in chosen:
                later += children
    return later
