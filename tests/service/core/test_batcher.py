"""The order in which messages are applied, with an engine that only notes it."""

import threading
from itertools import compress
from types import SimpleNamespace

import pytest

from tests import town
from xapp.ran.cell_directory import Level
from xapp.service.core.ingest.batch import Batch
from xapp.service.core.ingest.batcher import MOST_IN_WORK, Batcher
from xapp.service.core.ingest.messages import PIECE_REPORTS, Message
from xapp.service.core.ingest.submissions import Extras, Submission
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings
from xapp.store.connection import StoreUnavailableError, connect
from xapp.store.health import RedisHealth


@pytest.fixture
def line(redises):
    """Nothing is applied until `go` is set."""
    settings, health = Settings(batch_wait_ms=0), RedisHealth(connect(redises.single().url), "line")
    line, busy = SimpleNamespace(go=threading.Event(), batches=[], failing=None), threading.Event()

    def apply(submissions, reservation):
        busy.set()
        assert line.go.wait(30)
        ues = [ue for submission in submissions for ue in submission.ue]
        if line.failing in ues:
            raise StoreUnavailableError("away")
        line.batches.append(ues)
        for submission in submissions:
            submission.receipt.accepted += len(submission)

    def send(sender, name, count, size_bytes=0):
        def add(submission, number):
            submission.add(f"{name}-{number}", 0, [Level("NE", 1, -80)])

        return batcher.submit(Message(settings, sender, range(count), add, size_bytes))

    batcher, line.send = Batcher(apply, health, settings, Metrics()), send
    send("first", "first", 1)
    assert busy.wait(30)
    yield line
    line.go.set()
    batcher.close()
    health.close()


def test_a_large_message_lets_other_senders_pass_and_keeps_its_own_senders_order(line):
    sizes = {("a", "before"): 1, ("a", "large"): 2000, ("a", "after"): 1, ("b", "other"): 1, ("c", "second"): 1000}
    answers = [line.send(*names, count) for names, count in sizes.items()]
    line.go.set()
    assert [answer.result(30).accepted for answer in answers] == list(sizes.values())
    order = [ue for batch in line.batches for ue in batch]
    own = [ue for ue in order if ue.startswith(("before", "large", "after"))]
    assert own == ["before-0", *(f"large-{number}" for number in range(2000)), "after-0"]
    assert order.index("other-0") < order.index(f"large-{PIECE_REPORTS}")
    assert order.index("second-999") < order.index("large-1999")
    assert max(map(len, line.batches)) <= MOST_IN_WORK


def test_a_large_message_takes_no_room_from_ordinary_ones(line):
    sends = [("a", 500), ("b", 10_000), ("a", 500), ("b", 1), ("c", 1, 4_000_000), ("d", 1, 4_000_000)]
    answers = [line.send(sender, sender, *sizes) for sender, *sizes in sends]
    line.go.set()
    refused = [{}, {}, {}, {"overload": 1}, {}, {"overload": 1}]
    assert [answer.result(30).refused for answer in answers] == refused


def test_after_a_failed_piece_the_rest_is_refused_so_that_a_resend_is_not_late(line):
    line.failing, answer = "large-700", line.send("a", "large", 2000)
    line.go.set()
    receipt = answer.result(30)
    assert 0 < receipt.accepted <= 700
    assert (receipt.retry, receipt.refused["unavailable"]) == (True, 2000 - receipt.accepted)
    assert line.batches[-1][-1] == f"large-{receipt.accepted - 1}"


def test_a_batch_passes_a_slow_one_but_for_the_ues_that_they_share_and_is_answered_after_it(redises, monkeypatch):
    monkeypatch.setattr("xapp.service.core.ingest.batcher.LEAST_IN_SECOND_BATCH", 2)
    settings, health = Settings(batch_wait_ms=0), RedisHealth(connect(redises.single().url), "two")
    started, passed, go, done = threading.Event(), threading.Event(), threading.Event(), []

    def apply(submissions, reservation):
        (ues,) = (submission.ue for submission in submissions)
        shared = reservation.reserve(ues)
        if "slow" in ues:
            started.set()
            assert go.wait(30)
        done.extend(ue for ue in ues if ue not in shared)
        if shared:
            passed.set()
            reservation.wait_for_earlier()
            done.extend(f"{ue} again" for ue in shared)

    def send(*ues):
        def add(submission, ue):
            submission.add(ue, 0, [Level("NE", 1, -80)])

        answer = batcher.submit(Message(settings, "sender", ues, add))
        answer.add_done_callback(lambda _: done.append(f"answer to {ues[0]}"))

    batcher = Batcher(apply, health, settings, Metrics())
    send("slow", "both")
    assert started.wait(30)
    send("quick", "both")
    assert passed.wait(30)
    go.set()
    batcher.close()
    health.close()
    assert [each for each in done if each != "answer to slow"] == [
        "quick",
        "slow",
        "both",
        "both again",
        "answer to quick",
    ]
    assert done.index("answer to slow") < done.index("answer to quick")


def test_a_report_waits_for_the_batch_before_if_a_handover_joins_it_to_one_of_that_batchs_ues():
    submission, chains = Submission(Settings()), {"a": "", "b": "busy", "c": "b", "d": "", "e": "d", "busy too": ""}
    for ue, previous_ue in chains.items():
        submission.add(ue, 0, [Level("NE", 1, -80)], Extras(previous_ue=previous_ue))
    must_wait = Batch.of([submission], town.site()).of_connections(frozenset({"busy", "busy too"}))
    assert list(compress(chains, must_wait)) == ["b", "c", "busy too"]


def test_ordinary_batches_run_beside_a_large_messages_pieces(redises):
    settings, health = Settings(batch_wait_ms=0), RedisHealth(connect(redises.single().url), "two")
    started, passed = threading.Event(), threading.Event()

    def apply(submissions, reservation):
        ues = [ue for submission in submissions for ue in submission.ue]
        reservation.reserve(ues)
        if "large-0" in ues:
            started.set()
            assert passed.wait(30)
        elif "other-0" in ues and all(ue.startswith("other") for ue in ues):
            passed.set()

    def send(name, count):
        def add(submission, number):
            submission.add(f"{name}-{number}", 0, [Level("NE", 1, -80)])

        return batcher.submit(Message(settings, name, range(count), add))

    batcher = Batcher(apply, health, settings, Metrics())
    answers = [send("large", 700)]
    assert started.wait(30)
    answers.append(send("other", 200))
    assert [answer.result(60).refused for answer in answers] == [{}, {}]
    batcher.close()
    health.close()
