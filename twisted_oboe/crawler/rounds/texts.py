"""JSON that crawlers share in their state. It is changed only by a swap against what was read."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, DeferredList

from ...json_lines import exact_loads, json_text
from ..frontiers.extras import IFrontierExtras, slices


class Texts:
    def __init__(self, extras: IFrontierExtras) -> None:
        self._extras = extras

    async def get(self, name: str) -> Any:
        return exact_loads(await self._extras.read(name))

    async def change(self, name: str, change: Callable[[Any], Any], text: str | None = None) -> Any:
        """`None` stands for no value. `text` is what has been read already. Gives the new value."""
        while True:
            text = await self._extras.read(name) if text is None else text
            value = change(exact_loads(text))
            new = "" if value is None else json_text(value)
            if new == text or await self._extras.swap(name, text, new):
                return value
            text = None

    async def store(self, name: str, value: object) -> None:
        await self.change(name, lambda _: value)

    def slices(self, prefix: str) -> AsyncIterator[list[tuple[str, str]]]:
        return slices(partial(self._extras.text_slice, prefix))


async def together(steps: Iterable[Awaitable[Any]]) -> list[Any]:
    """So that they share a transaction, or a round trip."""

    async def one(step: Awaitable[Any]) -> Any:
        return await step

    running = [Deferred.fromCoroutine(one(step)) for step in steps]
    results: list[tuple[bool, Any]] = await DeferredList(running, consumeErrors=True)
    for has_succeeded, result in results:
        if not has_succeeded:
            result.raiseException()
    return [result for _, result in results]
