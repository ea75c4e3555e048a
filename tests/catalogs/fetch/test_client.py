import socket
from types import SimpleNamespace

import pyarrow as pa
import pytest
import requests

from tests.tap_server import QUOTA, TapServer
from vmduck.catalogs.fetch import client, session
from vmduck.catalogs.fetch.client import TapClient
from vmduck.catalogs.fetch.replies import TooLargeError, TooSlowError
from vmduck.catalogs.fetch.transfers import ATTEMPTS, Transfers
from vmduck.errors import VmduckError

TABLE = "gaiadr2.gaia_source"
QUERY = f"SELECT source_id, parallax FROM {TABLE} ORDER BY source_id"


def test_the_tests_cannot_leave_loopback():
    with pytest.raises(AssertionError, match="tried to reach"):
        socket.getaddrinfo("127.0.0.2", 1)


@pytest.mark.parametrize(
    "fault", ["http 503", "job error", "lost", "empty", "cut off", "hang up", "late error"]
)
def test_a_passing_fault_costs_one_more_job(server, stars, fault):
    server.faults = [fault]
    result = TapClient(server.url).query(QUERY)
    assert result.to_pydict() == stars.select(["source_id", "parallax"]).to_pydict()
    assert len(server.queries) == 2 and not server.jobs


@pytest.mark.parametrize("fault", ["bad poll", "bad start", "gzip"])
def test_a_failed_poll_or_a_compressed_result_keeps_the_job(server, stars, fault):
    server.faults = [fault]
    assert len(TapClient(server.url).query(QUERY)) == len(stars)
    assert len(server.queries) == 1


def test_pauses_double_until_it_gives_up(server, monkeypatch):
    pauses = []
    monkeypatch.setattr(Transfers, "wait", lambda _, seconds: pauses.append(seconds))
    server.faults = ["http 503"] * 20
    with pytest.raises(VmduckError, match=f"failed {ATTEMPTS} times: HTTP 503"):
        TapClient(server.url).query(QUERY)
    assert pauses == pytest.approx([0.001 * 2**i for i in range(ATTEMPTS - 1)])


def test_a_join_keeps_64_bit_ids_beside_nulls():
    tables = {
        "s.a": pa.table({"id": [1, 2]}),
        "s.b": pa.table({"id": [1], "other": [2**63 - 1]}),
    }
    with TapServer(tables) as server:
        source = "s.a AS a LEFT JOIN s.b AS b ON a.id = b.id"
        result = TapClient(server.url).select(["a.id", "b.other"], source)
    assert result.sort_by("id")["other"].to_pylist() == [2**63 - 1, None]


def test_a_short_result_is_never_returned(server):
    with pytest.raises(TooLargeError):
        TapClient(server.url, max_rows=599).query(QUERY)
    assert len(TapClient(server.url, max_rows=600).select(["ra"], TABLE)) == 600
    server.row_limit = 137
    with pytest.raises(TooLargeError, match="row limit"):
        TapClient(server.url).query(QUERY)
    server.flags_overflow = False
    with pytest.raises(TooLargeError, match="137 of 600"):
        TapClient(server.url).select(["ra"], TABLE)
    server.faults = [None, "no rows"]
    with pytest.raises(TooLargeError, match="0 of 600"):
        TapClient(server.url).select(["ra"], TABLE)


@pytest.mark.parametrize("fault", ["job timeout", "aborted", None])
def test_a_slow_job_is_reported_and_deleted(server, fault):
    server.faults, server.slow_above = [fault], None if fault else 0
    with pytest.raises(TooSlowError):
        TapClient(server.url, timeout=0.02).query(QUERY)
    assert not server.jobs


def test_a_queued_job_keeps_its_place_and_shows_its_state(server, monkeypatch):
    monkeypatch.setattr(client, "NEWS_EVERY", 0.01)
    server.queue, notes = 15, []
    reporter = SimpleNamespace(note=notes.append)
    assert len(TapClient(server.url, timeout=0.001, reporter=reporter).query(QUERY)) == 600
    assert len(server.queries) == 1 and "is QUEUED after" in notes[0]


@pytest.mark.parametrize("fault", ["quota", "http quota"])
def test_a_full_quota_is_told_in_the_servers_words(server, fault):
    server.faults = [fault] * 9
    with pytest.raises(VmduckError, match=f"{QUOTA}.*--user.*mirror"):
        TapClient(server.url).query(QUERY)
    assert len(server.queries) == 1 and not server.jobs


def test_every_request_has_our_time_limits(server, monkeypatch):
    limits, send = set(), requests.Session.send
    monkeypatch.setattr(
        requests.Session, "send", lambda s, r, **k: limits.add(k["timeout"]) or send(s, r, **k)
    )
    TapClient(server.url).query(QUERY)
    assert limits == {session.TIMEOUTS}


def test_small_things_need_no_job(server, monkeypatch):
    server.sync = True
    assert len(TapClient(server.url).select(["ra"], TABLE)) == 600
    assert (len(server.at_once), server.queries) == (2, [])
    monkeypatch.setattr(client, "_SMALL", 500)
    assert len(TapClient(server.url).select(["ra"], TABLE)) == 600
    assert (len(server.at_once), len(server.queries)) == (3, 1)


def test_a_few_jobs_are_in_flight_and_one_failure_deletes_the_rest(server, monkeypatch):
    monkeypatch.setattr(client, "IN_FLIGHT", 3)
    server.queue, queries = 12, [f"SELECT TOP {n} ra FROM {TABLE}" for n in range(1, 7)]
    with TapClient(server.url) as tap, tap.in_flight(tap.query, queries) as results:
        assert [len(rows) for rows in results] == [1, 2, 3, 4, 5, 6]
    assert server.most_jobs == 3
    server.queue, server.faults = 10**6, [None, None, "quota"]
    with pytest.raises(VmduckError, match="quota"), tap.in_flight(tap.query, queries) as results:
        list(results)
    assert not server.jobs


def test_mistakes_are_not_retried(server):
    with pytest.raises(VmduckError, match=r"refused the query.*nothing"):
        TapClient(server.url).query("SELECT ra FROM nothing")
    assert len(server.queries) == 1
    with pytest.raises(VmduckError, match="no TAP service"):
        TapClient(server.url + "s/elsewhere").query(QUERY)


@pytest.mark.parametrize("path", ["/tap-server/tap", "/tap"], ids=["cookie", "basic"])
def test_logging_in(stars, path):
    with TapServer({TABLE: stars}, path) as server:
        server.accounts = {"ada": "pä ss&=:"}
        with pytest.raises(VmduckError, match="--user"):
            TapClient(server.url).query(QUERY)
        with pytest.raises(VmduckError, match="refused ada") as refusal:
            TapClient(server.url, user="ada", password="hunter2").query(QUERY)
        assert "hunter2" not in str(refusal.value)
        client = TapClient(server.url, user="ada", password="pä ss&=:")
        assert len(client.query(QUERY)) == 600
        server.cookies.clear()  # the login expires
        assert len(client.query(QUERY)) == 600


def test_a_password_is_refused_in_a_url_and_over_plain_http():
    with pytest.raises(VmduckError, match="--user") as refusal:
        TapClient("https://ada:hunter2@tap.invalid/tap")
    assert "hunter2" not in str(refusal.value)
    with pytest.raises(VmduckError, match="https"):
        TapClient("http://tap.invalid/tap", user="ada", password="hunter2")
