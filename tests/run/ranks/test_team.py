"""Teams of threads, joined over the loopback address."""

import socket
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hetjax.run import waiting
from hetjax.run.ranks import joining, launch
from hetjax.run.ranks.team import Team, TeamError
from tests.helpers import free_address, in_team


def join(address, size, rank, **changes):
    team = Team(rank, size)
    try:
        joining.join(team, launch.find(address, size, rank, None, {})._replace(**changes))
    except TeamError as error:
        team.leave(str(error))
        return str(error)
    return team


def test_messages_and_arrays_arrive_whole():
    arrays = [np.random.default_rng(0).random((3, 300_000)), np.arange(5, dtype=np.int8)]

    def first(team):
        blanks = [np.zeros_like(x) for x in arrays]
        heard = team.collect(team.announce("é", ""), "")
        team.receive(2, blanks)
        team.announce(None, "")
        return heard, all(map(np.array_equal, blanks, arrays))

    def other(team):
        team.collect([team.announce(None, ""), team.rank], "")
        team.send(arrays) if team.rank == 2 else None
        return team.announce(None, "")

    assert in_team(first, other, other) == [(["é", ["é", 1], ["é", 2]], True), None, None]


@pytest.mark.parametrize(
    ("cause", "message"),
    [
        ("the disk is full", "the disk is full"),
        ("", "has died, or cannot be reached: process 2 on"),
    ],
)
def test_all_hear_the_true_cause(cause, message):
    def wait(team):
        team.collect(None, "")
        team.announce(None, "")

    *others, _ = in_team(wait, wait, lambda team: team.leave(cause))
    assert [(type(error), message in str(error)) for error in others] == [(TeamError, True)] * 2


def test_a_farewell_is_never_taken_for_records():
    def first(team):
        team.receive(1, [np.zeros(1)])

    def other(team):
        team.announce(None, "")
        team.leave("12345678")

    assert str(in_team(first, other)[0]) == "12345678"


def test_a_long_wait_says_so_sends_nothing_and_does_not_grow(monkeypatch, caplog):
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0.3)
    monkeypatch.setattr(waiting, "_LONGEST_BLOCK", 0.001)
    polls, listen = [0], Team.listen

    def counted(*arguments):
        polls[0] += 1
        return listen(*arguments)

    def after(count):
        deadline = time.monotonic() + 60
        while polls[0] < count or "Waiting for process 0 to wake" not in caplog.text:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return tracemalloc.get_traced_memory()[0]

    def first(team):
        after(100)
        tracemalloc.start()
        growth = -after(polls[0] + 100) + after(polls[0] + 3600)  # an hour's, at one a second
        tracemalloc.stop()
        team.check()
        return team.announce(growth, ""), [list(link.inbox) for link in team.links.values()]

    monkeypatch.setattr(Team, "listen", counted)
    (growth, inboxes), *_ = in_team(first, *[lambda team: team.announce(None, "to wake")] * 3)
    assert (growth < 100_000, inboxes) == (True, [[]] * 3)


def test_a_wait_to_join_ends_by_naming_who_is_missing(monkeypatch):
    monkeypatch.setattr(joining, "JOIN_SECONDS", 2)
    address = free_address()
    with ThreadPoolExecutor() as pool:
        lonely = pool.submit(join, free_address(), 2, 1)
        first, other = pool.map(lambda rank: join(address, 4, rank), (0, 2))
    assert first == other
    assert f"processes 1, 3 did not join at {address} within 2 s" in first
    assert "cannot reach 127.0.0.1, where this one listens: give --bind" in first
    assert "could not be reached within 2 s (Connection refused)" in lonely.result()


def test_callers_that_do_not_belong_are_told_why_and_disturb_nobody():
    address = free_address()
    with ThreadPoolExecutor() as pool:
        first = pool.submit(join, address, 3, 0)
        assert "belongs to another job" in join(address, 3, 1, step="7.0")
        assert "has --processes 3, and this one 2" in join(address, 2, 1)
        place = launch.Address.parse("", address)
        with socket.create_connection(place), socket.create_connection(place) as browser:
            browser.sendall(b"GET / HTTP/1.1\r\n\r\n")
            twins = [pool.submit(join, address, 3, 1) for _ in range(2)]
            while not any(twin.done() for twin in twins):
                time.sleep(0.01)
            found = [join(address, 3, 2), first.result(), *(twin.result() for twin in twins)]
    (refusal,) = (x for x in found if isinstance(x, str))
    assert "already has a process 1" in refusal
    for team in set(found) - {refusal}:
        team.leave()


def test_a_port_that_another_program_holds_is_named(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as other, ThreadPoolExecutor() as pool:
        address = f"127.0.0.1:{other.getsockname()[1]}"
        with pytest.raises(ValueError, match="cannot listen at .*in use.*--coordinator"):
            join(address, 2, 0)
        caller = pool.submit(join, address, 2, 1)
        with other.accept()[0] as connection:
            connection.sendall(b"SSH-2.0\r\n")
            assert "is not hetjax; use another port" in caller.result()
        monkeypatch.setattr(joining, "JOIN_SECONDS", 1)
        assert "waited 1 s in vain for process 0" in join(address, 2, 1)  # one that says nothing
