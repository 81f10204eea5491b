"""One contract, on every kind of server."""

import time

import pytest

from tests.servers import REDIS_6_2, Redises, eventually
from xapp.data.errors import InputError
from xapp.store.connection import StoreUnavailableError, connect
from xapp.store.memory_log import MemoryLog, Position
from xapp.store.ues import Change, Patch, UeStore, new_token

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
    assert store.commit([Change(ue, b"", ue.encode()) for ue in ODD_IDS], new_token()) == set()
    first = store.read(ODD_IDS)
    assert [bytes(each.content).decode() for each in first] == ODD_IDS
    assert store.commit([Change("007", first[0].token, b"winner")], new_token()) == set()
    assert store.commit(
        [Change("007", first[0].token, b"loser"), Change("7", first[1].token, b"fine"), Change("*", b"", b"blind")],
        new_token(),
    ) == {"007", "*"}
    assert [each and bytes(each.content) for each in store.read(["007", "7", "*", "absent"])] == [
        b"winner",
        b"fine",
        b"*",
        None,
    ]


def test_a_patch_changes_two_places_and_only_on_the_version_that_was_read(store):
    store.commit([Change("a", b"", b"head, middle, end")], b"token--1")
    for before, lost in ((b"token--0", {"a"}), (b"token--1", set())):
        assert store.commit([Change("a", before, b"HEAD", Patch(14, b"END"))], b"token--2") == lost
    assert bytes(store.read(["a"])[0].content) == b"HEAD, middle, END"


def test_a_repeated_commit_is_no_conflict(store):
    assert [store.commit([Change("a", b"", b"once")], b"the same") for _ in range(2)] == [set(), set()]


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


def test_the_first_arrival_wins(store):
    now_s = time.time()
    assert store.first_arrivals({"a": now_s}) == {"a": now_s}
    assert store.first_arrivals({"a": now_s + 1, "b": 3.0}) == {"a": now_s, "b": 3.0}


def test_evidence_is_logged_once_and_survives_compaction(log):
    assert (log.news(Position()), log.append("early", b"0")) == (None, False)
    assert (log.compact(b"trained", Position()), log.compact(b"second", Position())) == (True, False)
    for name in ("a", "b", "a"):
        assert log.append(name, name.encode())
    news = log.news(Position())
    assert (news.snapshot, news.evidence) == (b"trained", [b"a", b"b"])
    log.append("c", b"c")
    assert (log.news(news.position).snapshot, log.news(news.position).evidence) == (None, [b"c"])
    assert (log.compact(b"with a and b", news.position), log.compact(b"too slow", news.position)) == (True, False)
    after = log.news(news.position)
    assert (after.snapshot, after.evidence) == (b"with a and b", [b"c"])


def test_replacing_the_memory_drops_the_log(log):
    log.compact(b"trained", Position())
    log.append("a", b"a")
    log.freeze(True)
    log.replace(b"earlier")
    news = log.news(Position())
    assert (news.snapshot, news.evidence, news.frozen) == (b"earlier", [], True)


def test_an_error_from_redis_never_names_a_ue(redises):
    server = redises.single("maxmemory 1")
    with pytest.raises(StoreUnavailableError, match="maxmemory") as caught:
        UeStore(connect(server.url), "full", 60).set_advice("secret-ue", "question", b"x")
    assert "secret-ue" not in str(caught.value)


@pytest.mark.parametrize("url", ["localhost:6379", "redis+sentinel://127.0.0.1:1", "redis+ring://127.0.0.1:1"])
def test_a_bad_url_is_a_plain_error(url):
    with pytest.raises(InputError, match="--redis"):
        connect(url)
