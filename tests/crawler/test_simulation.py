"""Mirrors of a simulated server that changes and misbehaves, with kills of the crawler.

1. After a complete round, the table has each row that the server had when the round began and has
   not changed since. It never has a row that the server never had.
2. Once the server behaves, two rounds make the table equal to it.
3. A healthy server is never called incomplete.
"""

import gc
import os
import shutil
import tempfile
from collections import Counter
from pathlib import Path

import pytest

from tests.crawler.databases import query
from tests.crawler.simulation import World
from twisted_oboe.crawler.fetching import chain, records
from twisted_oboe.crawler.rounds import chains, losses, settling
from twisted_oboe.crawler.sinks import table

FIRST, SEEDS = (
    int(os.environ.get(name, default)) for name, default in [("FIRST", 0), ("SEEDS", 300)]
)
PARTS = 3


def is_complete(counts):
    return not (counts.queued or counts.failed)


def one_round(world, kills=0, **options):
    """The round is checked if it is complete."""
    rng, before = world.rng, world.truth()
    world.touched.clear()
    # No total shows a deletion and an addition that come between the same two pages.
    may_mix = not (kills or world.misbehaves or world.has_children)
    world.shifting_changes = rng.sample(["add", "delete"], 1 + may_mix)
    counts = None
    while counts is None:
        counts = world.crawl(rng.randrange(200) if kills > 0 else None, again=True, **options)
        kills -= 1
    stored = world.stored()
    assert all(version > 0 for rows in stored.values() for version in rows.values()), "junk"
    if is_complete(counts):
        now = world.truth()
        for name, rows in before.items():
            for key, version in rows.items():
                if key not in world.touched and key in now[name]:
                    assert stored[name].get(key) == version, "a complete round lacks a row"
    return counts


def simulate(seed, folder):
    world = World(seed, folder)
    rng = world.rng
    is_healthy = rng.random() < 0.25
    for _ in range(rng.randint(1, 3)):
        world.misbehaves = not is_healthy and rng.random() < 0.8
        # A total that is missed, or a parent that goes in mid-chain, looks like a broken server.
        is_strict = is_healthy and (world.has_total or world.has_children)
        world.changes_meanwhile = rng.random() < 0.6 and not is_strict
        counts = one_round(world, kills=rng.choice([0, 0, 1, 2]), prune_anyway=True)
        assert is_complete(counts) or not is_healthy, "a healthy server is called incomplete"
        world.events["complete" if is_complete(counts) else "incomplete"] += 1
        for _ in range(rng.randrange(6)):
            world.change()
        if rng.random() < 0.1:
            query(folder / "out.db", "DELETE FROM users_raw WHERE key % 2")
    world.misbehaves = world.changes_meanwhile = False
    # Only a full round sees that a row is gone, unless it leaves a tombstone.
    is_full = world.has_since and not world.has_tombstones
    if is_full:
        one_round(world, prune_anyway=True)
    for _ in range(2):
        counts = one_round(world, full=is_full, prune_anyway=True)
    assert is_complete(counts), "a healthy server is called incomplete"
    assert world.stored() == world.truth(), "two rounds leave a difference"
    return world.events


def run(seeds):
    events = Counter()
    gc.freeze()  # Going through all that is imported would take a third of the time.
    for seed in seeds:
        folder = Path(tempfile.mkdtemp(dir="/dev/shm" if os.path.isdir("/dev/shm") else None))
        try:
            events += simulate(seed, folder)
        except AssertionError as error:
            raise AssertionError(f"seed {seed}: {error}") from error
        finally:
            shutil.rmtree(folder)
    gc.unfreeze()
    return events


@pytest.mark.parametrize("part", range(PARTS))
def test_the_invariants_hold(part):
    events = run(range(FIRST + part, FIRST + SEEDS, PARTS))
    assert all(events[each] > 3 for each in ("complete", "incomplete", "killed", "junk", 304))


def always(value):
    async def give(*arguments, **keywords):
        return value

    return give


def _store_anyway(real=records.PageRecords.store):
    return lambda self, is_sound: real(self, True)


def _move_anyway(real=chains.ChainRecord.settle):
    return lambda self, is_broken, *rest: real(self, False, *rest)


@pytest.mark.parametrize(
    ("place", "name", "fault", "first"),
    [
        (chains.ChainRecord, "settle", _move_anyway(), 777),
        (records.PageRecords, "store", _store_anyway(), 0),
        (chain.ChainPage, "check_body", always(None), 0),
        (chains.ChainRecord, "is_short", False, 265),
        (records, "LEEWAY", 10**10, 45),
        (table.Table, "_see", lambda *arguments: None, 0),
        (losses, "_loss", always(None), 0),
        (settling.Settlement, "_prune", always(None), 0),
    ],
    ids=[
        "a broken chain moves its mark",
        "a failed page is stored",
        "any page ends a chain",
        "the total is not checked",
        "a time to come moves the mark",
        "a 304 does not count as seen",
        "a loss goes unnoticed",
        "nothing is pruned",
    ],
)
def test_a_fault_that_is_put_in_is_caught(place, name, fault, first, monkeypatch):
    """`first` skips seeds that are known to miss it."""
    monkeypatch.setattr(place, name, fault)
    with pytest.raises(AssertionError, match=r"junk|lacks a row|a difference"):
        run(range(first, 1500))
