import importlib.util
import math
import re
from pathlib import Path
from urllib.parse import unquote

import pytest
from aiohttp import web
from pydantic import ValidationError

from monitor.message import Message
from monitor.outputs import InfluxOptions
from tests.monitor.outputs.rig import MONITOR, alarm, deliver, draining, status, times
from tests.servers import InfluxDB
from tests.support import eventually

URL = "http://127.0.0.1:8086"
NAMES = ["a b,c=d", "end\\", "end%5C", "\\,\\ \\=\\\\", "two\nlines x=1", '"quoted', "µε 橋", "#1", " ", "50 %", "\t\r"]


def version_1(server, **keys):
    return InfluxOptions(url=server.url, database=server.database, **keys)


def version_2(server):
    return InfluxOptions(url=server.url, org="works", bucket="fatigue", token="t0ken")


def matrix(*cells):
    keys = ("range_class", "mean_class", "range", "mean", "cycles", "damage")
    body = {"monitor": MONITOR, "channel": "girder", "cells": [dict(zip(keys, cell, strict=True)) for cell in cells]}
    return Message("matrix", next(times), body)


async def test_each_kind_of_message_becomes_its_points(influxdb):
    figures = {"damage": 0, "life_seconds": None, "rate": math.inf, "health": "ok", "bins": [1], "more": {"a": 1}}
    first = status({"girder": figures}, {"daq": {"connected": False, "error": "unplugged", "reconnects": 2}})
    second = status({"girder": {"damage": 1.115e-9}})
    raised = alarm(channel="", value=None)
    event = Message("event", next(times), {"monitor": MONITOR, "channel": "girder", "kind": "step", "text": "500 MPa"})
    await deliver(version_1(influxdb), first, second, raised, event, status({}))

    def points(measurement):
        rows = influxdb.query(f"SELECT * FROM {measurement} GROUP BY *")
        assert {row.pop("monitor") for row in rows} == {MONITOR}
        return rows

    added = {"alarms": 0, "reported": pytest.approx(first.time_ns / 1e9, rel=0, abs=1)}
    assert points("fatigue") == [
        {"time": first.time_ns, "channel": "girder", "damage": 0, "health": "ok"} | added,
        {"time": second.time_ns, "channel": "girder", "damage": 1.115e-9, "health": None} | added,
    ]
    assert points("fatigue_source") == [
        {"time": first.time_ns, "source": "daq", "connected": False, "error": "unplugged", "reconnects": 2}
    ]
    assert points("fatigue_event") == [{"time": event.time_ns, "channel": "girder", "kind": "step", "text": "500 MPa"}]
    fields = {key: raised.body[key] for key in ("severity", "change", "active", "acknowledged", "metric", "threshold")}
    assert points("fatigue_alarm") == [
        {"time": raised.time_ns, "alarm": "half-life", "text": raised.body["text"]} | fields
    ]
    assert {row["fieldType"] for row in influxdb.query("SHOW FIELD KEYS")} == {"float", "boolean", "string"}


async def test_health_keeps_its_types_and_an_alarm_needs_no_channel(influxdb):
    well = {"health": "ok", "healthy": True, "coverage": 1}
    stuck = {"health": "stuck, silent", "healthy": False, "coverage": 0.25}
    messages = *(status({"g": figures}) for figures in (well | {"coverage": None}, well, stuck)), alarm(channel="")
    assert (await deliver(version_1(influxdb), *messages)).error is None
    rows = influxdb.query("SELECT health, healthy, coverage FROM fatigue")
    assert [{key: row[key] for key in well} for row in rows] == [well | {"coverage": None}, well, stuck]
    assert [row["active"] for row in influxdb.query("SELECT active FROM fatigue_alarm WHERE channel = ''")] == [True]


async def test_any_name_is_its_own_series_and_any_text_stays_text(influxdb):
    channels = {name: {"damage": number, "note": name} for number, name in enumerate(NAMES)}
    assert (await deliver(version_1(influxdb), status(channels))).error is None
    rows = influxdb.query("SELECT * FROM fatigue")
    assert {unquote(row["channel"]): (row["damage"], row["note"]) for row in rows} == {
        name: (number, re.sub(r"\s", " ", name)) for number, name in enumerate(NAMES)
    }
    assert influxdb.query("SHOW MEASUREMENTS") == [{"name": "fatigue"}]


async def test_any_name_goes_through_influxdb_client(victoria):
    channels = {name: {"damage": number, "note": name} for number, name in enumerate(NAMES)}
    await deliver(version_2(victoria), status(channels))
    await eventually(lambda: len(victoria.export("fatigue_damage")) == len(NAMES))
    stored = {unquote(series["metric"]["channel"]): series["values"] for series in victoria.export("fatigue_damage")}
    assert stored == {name: [number] for number, name in enumerate(NAMES)}


async def test_the_documented_query_finds_only_the_latest_matrix(influxdb):
    old = matrix((15, 3, 31, -5, 7, 1e-6), (2, 8, 5, 1, 90, 1e-8))
    new = matrix((7, 5, 30, -6, 8, 2e-6), (2, 8, 10, 2, 1, 3e-8))
    await deliver(version_1(influxdb), old, new)
    manual = (Path(__file__).parents[3] / "docs/reference/outputs.md").read_text()
    rows = influxdb.query(re.search(r"```sql\n(.*?)```", manual, re.S)[1].replace("\n", " "))
    cells = sorted((row["range"], row["mean"], row["cycles"], row["damage"]) for row in rows)
    assert cells == [(10, 2, 1, 3e-8), (30, -6, 8, 2e-6)]
    assert len(influxdb.query("SHOW SERIES")) == 256


def test_the_matrix_can_be_left_out(site, influxdb):
    output = f'[outputs.influxdb]\nurl = "{influxdb.url}"\ndatabase = "{influxdb.database}"\nmatrix = false'
    assert site.replay([0, 100] * 5, rest=output)["cycles"]
    measurements = {row["name"] for row in influxdb.query("SHOW MEASUREMENTS")}
    assert "fatigue" in measurements
    assert "fatigue_matrix" not in measurements


async def test_a_missing_database_is_created(influxdb):
    await deliver(InfluxOptions(url=influxdb.url + "/", database='new "one" &'), alarm())
    influxdb.database = 'new "one" &'
    assert len(influxdb.query("SELECT * FROM fatigue_alarm")) == 1


async def test_data_waits_for_its_retention_policy(influxdb):
    async with draining(version_1(influxdb, retention_policy="long"), alarm()) as queue:
        assert "retention policy not found" in await queue.failure()
        influxdb.query(f"CREATE RETENTION POLICY long ON {influxdb.database} DURATION INF REPLICATION 1")
        await queue.emptied()
    assert len(influxdb.query("SELECT * FROM long.fatigue_alarm")) == 1


async def test_a_type_conflict_costs_only_its_line(influxdb):
    await deliver(version_1(influxdb), status({"a": {"odd": "text"}}))
    mixed = status({"a": {"damage": 1}, "b": {"damage": 2, "odd": 1}, "c": {"damage": 3}})
    assert "conflict" in (await deliver(version_1(influxdb), mixed)).error
    assert [row["damage"] for row in influxdb.query("SELECT damage FROM fatigue")] == [1, 3]


async def test_a_conflict_within_one_batch_costs_only_its_line(influxdb):
    mixed = status({"a": {"damage": 1, "odd": "text"}, "b": {"damage": 2, "odd": 1}, "c": {"damage": 3}})
    assert "conflict" in (await deliver(version_1(influxdb), mixed)).error
    assert [row["damage"] for row in influxdb.query("SELECT damage FROM fatigue")] == [1, 3]


async def test_points_too_old_do_not_block_the_new(influxdb):
    influxdb.query(f"ALTER RETENTION POLICY autogen ON {influxdb.database} DURATION 10000d")
    queue = await deliver(version_1(influxdb), Message("alarm", 1, alarm(1).body), alarm(2))
    assert "retention" in queue.error
    assert [message.time_ns for message in queue.dropped] == [1]
    assert [row["value"] for row in influxdb.query("SELECT value FROM fatigue_alarm")] == [2]


async def test_a_write_too_large_is_split(start_server):
    server = start_server(InfluxDB, "max-body-size = 2000")
    queue = await deliver(version_1(server), *map(alarm, range(30)), alarm(-1, text="x" * 3000), alarm(30))
    assert "413" in queue.error
    assert [message.body["value"] for message in queue.dropped] == [-1]
    assert [row["value"] for row in server.query("SELECT value FROM fatigue_alarm")] == list(range(31))


async def test_data_waits_for_access(start_server, caplog):
    server = start_server(InfluxDB, "auth-enabled = true")
    server.query("CREATE USER admin WITH PASSWORD 'admin' WITH ALL PRIVILEGES")
    server.login = ("admin", "admin")
    async with draining(version_1(server, username="pi", password="sécret"), alarm()) as queue:
        assert "401: access is denied" in await queue.failure()
        server.query("CREATE USER pi WITH PASSWORD 'sécret'")
        await eventually(lambda: "create the database" in queue.error)
        server.query("CREATE DATABASE fatigue")
        await eventually(lambda: "403: access is denied" in queue.error)
        server.query("GRANT WRITE ON fatigue TO pi")
        await queue.emptied()
    assert len(server.query("SELECT * FROM fatigue_alarm")) == 1
    assert "sécret" not in caplog.text


async def test_a_bucket_on_an_old_server_names_the_fix(influxdb):
    async with draining(version_2(influxdb), alarm()) as queue:
        assert "use the key database" in await queue.failure()


# No InfluxDB 2 or 3 is packaged, so their answers are scripted.


@pytest.mark.parametrize(
    ("code", "text"),
    [
        (401, '{"code":"unauthorized","message":"t0ken is not valid"}'),
        (404, '{"code":"not found","message":"bucket \\"fatigue\\" not found"}'),
        (400, "Client sent an HTTP request to an HTTPS server."),
        (400, "<html>Bad Request: invalid request line</html>"),
        (422, '{"detail":[{"msg":"Field required"}]}'),
        (429, ""),
        (503, ""),
        (302, ""),
        (200, "<html>Welcome</html>"),
    ],
)
async def test_version_2_keeps_what_is_not_at_fault(web_server, code, text, caplog):
    web_server.answer = lambda _: web.Response(status=code, text=text, headers={"Location": "/elsewhere"})
    async with draining(version_2(web_server), alarm()) as queue:
        assert f"HTTP {code}" in await queue.failure()
        assert len(queue.messages) == 1
    assert "t0ken" not in caplog.text
    assert {request.path for request in web_server.requests} == {"/api/v2/write"}
    assert dict(web_server.requests[0].query) == {"org": "works", "bucket": "fatigue", "precision": "ns"}
    assert web_server.requests[0].headers["Authorization"] == "Token t0ken"


@pytest.mark.parametrize("code", [400, 422])
async def test_a_server_that_drops_whole_batches_gets_the_good_lines_again(web_server, code):
    refusal = {"error": "parsing failed for write_lp endpoint"}
    web_server.answer = lambda body: web.json_response(refusal, status=code) if b"value=5.0" in body else 204
    assert "parsing failed" in (await deliver(version_2(web_server), *map(alarm, range(8)))).error
    assert re.findall(rb"value=(\d)", b"".join(web_server.accepted)) == b"0 1 2 3 4 6 7".split()


async def test_an_expired_matrix_costs_one_request_on_version_2(web_server):
    reason = (
        "partial write: dropped 256 points outside retention policy of duration 1h0m0s - oldest a, newest b dropped=256"
    )
    refusal = {"code": "unprocessable entity", "message": f"failure writing points to database: {reason}"}
    web_server.answer = lambda body: web.json_response(refusal, status=422) if b"fatigue_matrix" in body else 204
    expired = matrix((1, 1, 5, 0, 2, 1e-9))
    assert (await deliver(version_2(web_server), expired, status({"g": {"damage": 0}}))).dropped == [expired]
    assert len(web_server.requests) == 1
    assert (await deliver(version_2(web_server), alarm(), expired, alarm())).dropped == [expired]


PARSE = "write buffer error: line protocol parse failed: "
TABLES = (
    "Update to schema would exceed number of tables limit: attempted to create table but already have 2000 table(s)"
)


@pytest.mark.parametrize(
    ("reason", "hint"),
    [
        (PARSE + TABLES, "own limits"),
        (PARSE + "Update to schema would exceed number of columns per table limit of 500 columns", "own limits"),
        (
            "write buffer error: catalog update error: Adding a new database would exceed limit of 5 databases",
            "own limits",
        ),
        ("partial write: max-values-per-tag limit exceeded (100000/100000): tag=channel dropped=1", "own limits"),
        ("partial write: max-series-per-database limit exceeded: (1000000) dropped=1", "own limits"),
        ({"error": "partial write of line protocol occurred", "data": [{"error_message": TABLES}]}, "own limits"),
        ("this service is overloaded, please try again later", "cannot take data now"),
        ("write buffer error: error from wal: wal buffer full with 100000 ops", "cannot take data now"),
        ("write buffer error: cannot write to soft-deleted database 'lines' - it is marked for deletion", "no writes"),
    ],
    ids=["tables", "columns", "databases", "tags", "series", "apart", "overload", "log", "deleted"],
)
async def test_a_fault_of_the_server_costs_no_data_though_it_answers_400(web_server, reason, hint):
    refusal = reason if isinstance(reason, dict) else {"code": "invalid", "message": reason}
    web_server.answer = lambda _: web.json_response(refusal, status=400)
    async with draining(version_2(web_server), alarm(), alarm()) as queue:
        error = await queue.failure()
        assert hint in error
        assert (TABLES if isinstance(reason, dict) else reason) in error
        web_server.answer = lambda _: 204
        await queue.emptied()
    assert (queue.dropped, len(web_server.accepted)) == ([], 1)


async def test_a_bad_line_that_quotes_a_fault_of_the_server_holds_nothing_up(web_server):
    web_server.answer = lambda _: web.json_response({"error": f"unable to parse 'text=error: {TABLES}'"}, status=400)
    assert len((await deliver(version_2(web_server), alarm())).dropped) == 1


async def test_a_server_that_hangs_up_on_large_writes_gets_smaller_ones(web_server):
    web_server.answer = lambda body: "hang up" if len(body) > 600 else 204
    for options in (version_2(web_server), InfluxOptions(url=web_server.url, database="fatigue")):
        await deliver(options, *map(alarm, range(8)))
    assert re.findall(rb"value=(\d)", b"".join(web_server.accepted)) == b"0 1 2 3 4 5 6 7".split() * 2


@pytest.mark.parametrize(
    ("table", "hint"),
    [
        ({}, "missing; InfluxDB 1 takes database"),
        ({"database": "d", "token": "hush"}, "another version"),
        ({"org": "o", "bucket": "b", "username": "u"}, "another version"),
        ({"bucket": "b"}, "missing"),
        ({"org": "o", "bucket": "b", "token": "hush\nhush"}, "one line"),
        ({"database": "d", "password": "hush"}, "add username"),
        ({"database": "d", "url": "127.0.0.1:8086"}, "http://HOST:PORT"),
        ({"database": "d", "url": URL + "/write?db=d"}, "only the server"),
        ({"database": "d", "url": "http://u:hush@127.0.0.1"}, "credentials"),
    ],
)
def test_mistakes_name_the_fix(table, hint):
    with pytest.raises(ValidationError, match=hint) as caught:
        InfluxOptions.model_validate({"url": URL} | table)
    assert "hush" not in str(caught.value)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(ValidationError, match=r"pip install 'fatigue-monitor\[influxdb\]'"):
        InfluxOptions(url=URL, org="o", bucket="b")
