"""`--config`, and what the command does in place of a crawl."""

import json
import random
import sys

import pytest
import treq

from tests import outside
from tests.crawler.databases import PASSWORD, live, query
from tests.crawler.sites import Site, as_json, table
from tests.crawler.test_command import ended
from tests.crawler.test_rounds import Api
from tests.crawler.test_tables import Shop, ids
from tests.network import sleep, until
from twisted_oboe.crawler import Counts, CrawlerService

KINTO = """
output = "{output}"
header-env = "KINTO_HEADERS"
emit = "!.data.*"
next-header = "Next-Page"
prune = true

[resources.collections]
start = "{base}/buckets/shop/collections?_limit=2"
primary-key = "id"
fields = ["id"]

[resources.records]
parent = "collections"
start = "{base}/buckets/shop/collections/{{id}}/records?_limit=7"
fields = {{ collection = "@parent.id", id = "id", n = "n", last_modified = "last_modified" }}
primary-key = ["collection", "id"]
since = "_since=last_modified"
deleted = "@.deleted == true"
"""
KINTO_INI = """
[app:main]
use = egg:kinto
kinto.storage_backend = kinto.core.storage.memory
kinto.cache_backend = kinto.core.cache.memory
kinto.permission_backend = kinto.core.permission.memory
kinto.userid_hmac_secret = test
multiauth.policies = basicauth
kinto.bucket_create_principals = system.Authenticated
[server:main]
use = egg:waitress#main
listen = 127.0.0.1:{port}
"""
SHARED = """
output = "{output}"
state = "{state}"
lease = 1
every = 0.2

[resources.rows]
start = "{start}"
emit = "!.rows.*"
cursor = "c=next"
since = "since=at"
primary-key = "id"
"""
SHOP = """
output = "shop.db"
emit = "!.data.*"
primary-key = "id"

[resources.users]
start = "{start}"
since = "since=id"

[resources.orders]
parent = "users"
start = "/users/{{id}}/orders"
"""


@pytest.fixture
def kinto(tmp_path_factory):
    outside.module("kinto")
    port, folder = outside.free_port(), tmp_path_factory.mktemp("kinto")
    (folder / "kinto.ini").write_text(KINTO_INI.format(port=port))
    with outside.running(
        [sys.executable, "-m", "pyramid.scripts.pserve", "kinto.ini"], port, cwd=folder
    ):
        yield f"http://127.0.0.1:{port}/v1"


async def test_a_real_kinto(kinto, output, network, launch, tmp_path, monkeypatch):
    async def ask(method, path, **body):
        url = f"{kinto}/buckets/shop{path}"
        answer = await treq.request(method, url, json=body, auth=("owner", "x"), pool=network.pool)
        assert answer.code < 300, await answer.text()
        return (await answer.json())["data"]

    async def check(status=0):
        log = await ended(launch("--config", "kinto.toml", "--again", "--strict"), status)
        expected = [
            {"collection": each["id"], **row}
            for each in await ask("GET", "/collections")
            for row in await ask("GET", f"/collections/{each['id']}/records")
        ]
        stored = query(output, "SELECT * FROM records")
        assert expected and len(stored) == len(expected) and all(row in stored for row in expected)
        return log

    async def grant(*readers):
        await ask(
            "PUT", "", permissions={"read": readers, "collection:create": ["system.Authenticated"]}
        )

    (tmp_path / "kinto.toml").write_text(KINTO.format(output=output, base=kinto))
    assert KINTO.count("\n") < 25
    monkeypatch.setenv("KINTO_HEADERS", "Authorization: Basic cmVhZGVyOng=")
    await grant("system.Authenticated")
    for name in "abcd":
        await ask("PUT", f"/collections/{name}")
        for number in range(20):
            await ask("PUT", f"/collections/{name}/records/r{number}", data={"n": number})
    await check()
    await ask("PATCH", "/collections/a/records/r1", data={"n": 0.5})
    await ask("PUT", "/collections/b/records/new", data={"n": 7})
    await ask("DELETE", "/collections/c/records/r2")
    await ask("DELETE", "/collections/d")
    await check()
    await ask("PUT", "/collections/d")
    await ask("PUT", "/collections/d/records/again", data={"n": 1})
    await check()
    await grant()
    await ask("PUT", "/collections/empty")  # or else the list would be a 304
    assert "--prune-anyway" in await check(status=3)


async def test_three_crawlers_fill_one_postgres_through_kills_and_a_restart(
    network, launch, tmp_path, redis, postgres
):
    api, rng, output = Api(network, 300, delay=0.01), random.Random(3), postgres.new_database()
    (tmp_path / "c.toml").write_text(SHARED.format(output=output, state=redis.url, start=api.start))
    processes = [launch("--config", "c.toml") for _ in range(3)]
    for turn in range(5):
        goal = api.site.hits.total() + rng.randint(1, 8)
        api.change(*rng.sample(range(400), 60))
        await until(lambda goal=goal: api.site.hits.total() >= goal)
        if turn == 2:
            postgres.stop()
            await sleep(1)
            postgres.start()
        processes.pop(rng.randrange(3)).kill()
        processes.append(launch("--config", "c.toml"))
    await until(lambda: api.site.hits[f"/rows?since={max(r['at'] for r in api.rows.values())}"] > 1)
    assert live(output, "rows") == api.rows and all(each.poll() is None for each in processes)
    status = await ended(launch("--config", "c.toml", "--status"))
    assert json.loads(status)["rows"] == len(api.rows)
    logs = "".join(path.read_text() for path in tmp_path.glob("log*"))
    assert "waiting for it" in logs and "lost" not in logs.replace("connection is lost", "")
    assert PASSWORD not in logs + redis.ask("hgetall", "oboe:texts") + redis.ask(
        "hgetall", "oboe:pages"
    )


@pytest.mark.parametrize("password", ["wrong-s3cret", "s3cret@x", "s3cret/x", "s3cret%zz"])
async def test_a_password_that_fails_is_not_shown(launch, postgres, password):
    flags = "--start http://127.0.0.1:1/ --emit a --primary-key id --state s --output"
    process = launch(*flags.split(), postgres.url.replace(PASSWORD, password) + "postgres")
    await until(lambda: process.poll() is not None)
    said = process.log.read_text()
    assert "PostgreSQL" in said and "s3cret" not in said and "Traceback" not in said


async def test_preview_status_and_only(network, launch, tmp_path, state):
    shop = Shop(
        network, {"/users": ids(*range(1, 6)), "/users/1/orders": ids(7), "/users/2/orders": b"?"}
    )
    (folder := tmp_path / "etc").mkdir()
    (folder / "shop.toml").write_text(SHOP.format(start=shop.site.url("/users?key=secret")))
    config = ["--config", "etc/shop.toml", "--state", state]

    async def printed(*flags):
        text = await ended(launch(*config, *flags))
        assert "secret" not in text
        return [json.loads(line) for line in text.splitlines() if line.startswith("{")]

    users, orders = await printed("--preview", "--offset", "offset")
    assert users["rows"] == ids(1, 2, 3) and users["next"].endswith("/users?key=...&offset=5")
    assert orders["rows"] == ids(7) and [path.name for path in folder.iterdir()] == ["shop.toml"]
    await ended(launch(*config, "--only", "users", "--strict"))
    assert len(live(folder / "shop.db", "users")) == 5 and not live(folder / "shop.db", "orders")
    await ended(launch(*config, "--max-pages", "3", "--strict"), status=3)
    users, orders = await printed("--status")
    assert users.pop("last_complete").endswith("+00:00") and users == {
        "resource": "users",
        "rows": 5,
        "deleted": 0,
        "marks": {shop.site.url("/users"): 5},
        "queued": 0,
        "failed": 0,
    }
    assert [orders[name] for name in ("rows", "queued", "failed", "last_complete")] == [
        1,
        3,
        1,
        None,
    ]
    [failure] = await printed("--list-failed")
    assert (failure["resource"], failure["url"]) == ("orders", shop.site.url("/users/2/orders"))
    service = CrawlerService.from_config(folder / "shop.toml", state=state, max_pages=None)
    service.startService()
    assert await service.when_done() == Counts(done=5, failed=1)


async def test_a_key_of_several_flags_and_the_status_of_records(network, launch, tmp_path):
    rows = [{"day": day, "campaign": name} for day, name in [(1, "a"), (2, "a"), (3, "a")]]
    site = Site(network, lambda path: as_json({"rows": rows, "to": None}))
    flags = (
        f"--start {site.url()} --emit !.rows.* --next !.to --primary-key day --primary-key campaign"
    )
    await ended(launch(*flags.split(), "--output", "out", "--strict"))
    assert list(table(tmp_path / "out").values()) == rows
    assert json.loads(await ended(launch("--output", "out", "--status")))["rows"] == 3


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("primary-key", "primary_key", "did you mean 'primary-key'"),
        ("since =", "evry =", "unknown key 'evry' in [resources.users]"),
        ("since =", "every =", "belongs at the top"),
        ('since = "since=id"', 'prune = "yes"', "must be true or false"),
        ('since = "since=id"', "lookback = 5", "users: lookback needs since"),
        ('since = "since=id"', 'fields = "name"', "users: the key 'id' is read from the row"),
        ('since = "since=id"', 'fields = "@parent.id"', "there is no parent"),
        ('since = "since=id"', 'where = "@.a =="', "users: "),
        ('parent = "users"', 'parent = "user"', "'user' is no resource"),
        ('parent = "users"', 'parent = "orders"', "its own ancestor"),
        ("{id}", "id", "orders: with a parent, start is a template"),
        ('primary-key = "id"', "", "a table needs a primary-key"),
        ('emit = "!.data.*"', "", "users: emit is required"),
        ("resources.orders", "resources.users_raw", "kept for another table"),
        ("resources.orders", 'resources."a b"', "no name for a resource"),
        ('output = "shop.db"', "output = shop.db", "shop.toml: Invalid value (at line 2"),
        ('output = "shop.db"', 'output = "mysql://a/b"', "postgresql://"),
        ('output = "shop.db"', 'output = "a.db"\nrevisit = 5', "not revisit"),
    ],
)
def test_mistakes_in_the_file(tmp_path, old, new, words):
    (path := tmp_path / "shop.toml").write_text(SHOP.format(start="http://a/").replace(old, new))
    with pytest.raises(ValueError) as caught:
        CrawlerService.from_config(path)
    assert words in str(caught.value)
