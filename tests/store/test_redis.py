"""One contract, on every kind of server."""

import time
from dataclasses import replace

import pytest

from tests.servers import REDIS_6_2, VALKEY, Redises, eventually
from xapp.data.errors import InputError
from xapp.store import arrivals
from xapp.store.capacity import Capacity, capacity_of
from xapp.store.connection import StoreFullError, StoreUnavailableError, connect
from xapp.store.health import RedisHealth
from xapp.store.memory_log import MemoryLog, Position
from xapp.store.ues import SHARDS, Change, UeStore, new_token

ODD_IDS = ["007", "7", "a{b}c", "}{", "*", "a:b/c d", "Zoë", *(f"ue-{number}" for number in range(150))]


@pytest.fixture(scope="module", params=["valkey", "redis-6.2", "sentinel", "cluster"])
def client(request, tmp_path_factory):
    servers = Redises(tmp_path_factory.mktemp("redis"))
    urls = {
        "valkey": lambda: servers.single().url,
        "redis-6.2": lambda: servers.single(binary=REDIS_6_2).url,
        "sentinel": lambda: servers.sentinel()[0],
        "cluster": lambda: servers.cluster()[0],
    }
    try:
        yield connect(urls[request.param]())
    finally:
        servers.stop()


@pytest.fixture
def store(client, request):
    return UeStore(client, request.node.originalname, lifetime_s=60)


@pytest.fixture
def log(client, request):
    return MemoryLog(client, request.node.originalname, "model")


def test_a_commit_needs_the_version_that_was_read(store):
    assert store.commit([Change(ue, b"", ue.encode()) for ue in ODD_IDS], new_token()) == (set(), set())
    first = store.read(ODD_IDS)
    assert [bytes(each.content).decode() for each in first] == ODD_IDS
    assert store.commit([Change("007", first[0].token, b"winner")], new_token()) == (set(), set())
    assert store.commit(
        [Change("007", first[0].token, b"loser"), Change("7", first[1].token, b"fine"), Change("*", b"", b"blind")],
        new_token(),
    ) == ({"007", "*"}, set())
    assert [each and bytes(each.content) for each in store.read(["007", "7", "*", "absent"])] == [
        b"winner",
        b"fine",
        b"*",
        None,
    ]


def piece(text):
    """Its length in 16-bit words comes first."""
    return (1 + len(text) // 2).to_bytes(2, "little") + text


@pytest.mark.parametrize("drops", [False, True])
def test_a_patch_adds_a_state_and_a_report_and_only_on_the_version_that_was_read(store, drops):
    store.delete("a")
    store.commit([Change("a", b"", b"head" + b"".join(map(piece, (b"s2", b"s1s1", b"r1r1", b"r2"))))], b"token--1")
    change = Change("a", b"token--0", b"HEAD" + piece(b"s3s3"), piece(b"r3"), 4, drops)
    for before, lost in ((b"token--0", {"a"}), (b"token--1", set())):
        assert store.commit([change._replace(before=before)], b"token--2").conflicts == lost
    pieces = (b"s3s3", b"s2", *([] if drops else [b"r1r1"]), b"r2", b"r3")
    assert bytes(store.read(["a"])[0].content) == b"HEAD" + b"".join(map(piece, pieces))


def test_a_repeated_commit_is_no_conflict(store):
    assert [store.commit([Change("a", b"", b"once")], b"the same").conflicts for _ in range(2)] == [set(), set()]


def test_pages_hold_every_ue_once(store):
    store.commit([Change(ue, b"", b"head and more") for ue in ODD_IDS], new_token())
    seen = []
    while page := store.page(seen[-1][0] if seen else None, 11, head_bytes=4):
        seen += page
    assert sorted(seen) == sorted((ue, b"head") for ue in ODD_IDS)


def test_nothing_of_a_ue_outlives_deletion_or_expiry(client):
    store = UeStore(client, "fleeting", lifetime_s=2)
    store.commit([Change(ue, b"", b"x") for ue in ("deleted", "expiring")], new_token())
    for ue in ("deleted", "expiring"):
        store.set_advice(ue, "question", b"answer")
    assert (store.delete("deleted"), store.delete("deleted")) == (True, False)
    assert (store.advice("deleted", "question"), store.advice("expiring", "question"), sum(store.count())) == (
        None,
        b"answer",
        1,
    )
    eventually(lambda: not list(client.scan_iter("fleeting:*")))


def test_the_first_arrival_wins_also_if_the_first_release_noted_it(client):
    now_s, store = time.time(), arrivals.Arrivals(client, "arrivals")
    client.set("arrivals:v1:arrival:c", now_s - 5)
    assert store.first({"a": now_s}) == {"a": now_s}
    assert store.first(dict.fromkeys("abc", now_s + 1)) == {"a": now_s, "b": now_s + 1, "c": now_s - 5}


def test_only_the_newest_arrivals_are_kept(client, monkeypatch):
    monkeypatch.setattr(arrivals, "MOST_IN_SHARD", 2)
    now_s, store = time.time(), arrivals.Arrivals(client, "bounded")
    store.first({str(number): now_s + number / 1000 for number in range(600)})
    assert sum(client.zcard(key) for key in client.scan_iter("bounded:*", 1000)) == 2 * SHARDS
    assert store.first({"0": now_s + 1, "599": now_s + 1}) == {"0": now_s + 1, "599": now_s + 0.599}


def test_evidence_is_logged_once_and_survives_compaction(log):
    assert (log.news(Position()), log.append("early", b"0")) == (None, False)
    published = log.compact(b"trained", Position())
    assert log.compact(b"second", Position()) is None
    for name in ("a", "b", "a"):
        assert log.append(name, name.encode())
    news = log.news(Position())
    assert (news.snapshot, news.evidence) == (b"trained", [b"a", b"b"])
    assert log.news(published) == replace(news, snapshot=None)
    log.append("c", b"c")
    assert (log.news(news.position).snapshot, log.news(news.position).evidence) == (None, [b"c"])
    assert log.compact(b"with a and b", news.position)
    assert log.compact(b"too slow", news.position) is None
    after = log.news(news.position)
    assert (after.snapshot, after.evidence) == (b"with a and b", [b"c"])


def test_replacing_the_memory_drops_the_log(log):
    log.compact(b"trained", Position())
    log.append("a", b"a")
    log.replace(b"earlier")
    news = log.news(Position())
    assert (news.snapshot, news.evidence) == (b"earlier", [])


def test_a_freeze_holds_for_all_models_and_is_read_from_the_first_releases_flag(client):
    client.hset("freezing:v1:{old}:head", "frozen", 1)
    old, new = (MemoryLog(client, "freezing", version) for version in ("old", "new"))
    assert (old.frozen(if_unknown=False), new.frozen(if_unknown=False)) == (True, True)
    new.freeze(False)
    assert not old.frozen(if_unknown=True)


def test_a_server_with_no_limit_has_room(client):
    assert capacity_of(client) == Capacity()


@pytest.mark.parametrize("binary", [VALKEY, REDIS_6_2], ids=["valkey", "redis-6.2"])
def test_a_full_server_takes_known_ues_and_a_freeze_but_no_new_ue(redises, binary):
    client = connect(redises.single(binary=binary).url)
    store, log = UeStore(client, "full", 60), MemoryLog(client, "full", "model")
    store.commit([Change(ue, b"", 3 * piece(b"")) for ue in ("whole", "patched")], b"token--1")
    client.config_set("maxmemory", 1)
    changes = [
        Change("whole", b"token--1", b"after"),
        Change("patched", b"token--1", piece(b"s2"), piece(b"r2"), 0, False),
    ]
    assert store.commit([*changes, Change("new", b"", b"x")], b"token--2", left=["whole"]) == (set(), {"new"})
    assert sum(store.count()) == 2  # An id stays while the one after its handover has no room.
    assert [each and each.content for each in store.read(["whole", "patched", "new"])] == [
        b"after",
        piece(b"s2") + 2 * piece(b"") + piece(b"r2"),
        None,
    ]
    log.freeze(True)
    assert (log.frozen(if_unknown=False), bool(log.compact(b"trained", Position()))) == (True, True)
    with pytest.raises(StoreFullError):
        log.append("a", b"a")
    assert (capacity_of(client).free_bytes, arrivals.Arrivals(client, "full").first({"a": 1.0})) == (0, {"a": 1.0})


def test_a_planned_failover_is_followed_before_the_old_master_is_demoted(redises):
    url, master, replica = redises.sentinel()
    client = connect(url)
    client.ping()
    health = RedisHealth(client, "failover")
    redises.last.client.execute_command("SENTINEL", "FAILOVER", "main")
    eventually(lambda: client.info("server")["tcp_port"] == replica.port)
    health.close()
    assert master.client.info("replication")["role"] == "master"


def test_an_error_from_redis_never_names_a_ue(redises):
    server = redises.single("maxmemory 1")
    with pytest.raises(StoreUnavailableError, match="maxmemory") as caught:
        UeStore(connect(server.url), "full", 60).set_advice("secret-ue", "question", b"x")
    assert "secret-ue" not in str(caught.value)


@pytest.mark.parametrize("url", ["localhost:6379", "redis+sentinel://127.0.0.1:1", "redis+ring://127.0.0.1:1"])
def test_a_bad_url_is_a_plain_error(url):
    with pytest.raises(InputError, match="--redis"):
        connect(url)
