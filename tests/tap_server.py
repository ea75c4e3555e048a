"""A small TAP service on loopback, which serves Arrow tables and fails on demand.

DuckDB runs the queries, so joins work. Of ADQL's own syntax it knows TOP, and CONTAINS of a
POINT in a CIRCLE.

    with TapServer({"gaiadr2.gaia_source": stars}) as server:
        server.faults += ["http 503", "cut off"]
        TapClient(server.url).query("SELECT ra FROM gaiadr2.gaia_source")
"""

import base64
import gzip
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit
from xml.sax.saxutils import escape, quoteattr

import duckdb

_GEOMETRY = """
    CREATE MACRO adql_point(frame, a, d) AS
        [cos(radians(d)) * cos(radians(a)), cos(radians(d)) * sin(radians(a)), sin(radians(d))];
    CREATE MACRO adql_circle(frame, a, d, r) AS {centre: adql_point(frame, a, d), radius: r};
    CREATE MACRO adql_contains(p, c) AS
        (list_dot_product(p, c['centre']) >= cos(radians(c['radius'])))::INTEGER;
"""
_TYPES = {"int64": "long", "int32": "int", "float": "float", "double": "double", "bool": "boolean"}
_JOB_ERRORS = {"job error": "The database is restarting", "job timeout": "Query timed out"}
QUOTA = _JOB_ERRORS["quota"] = "Filesystem quota exceeded for user anonymous"


def allow_only_loopback(monkeypatch):
    """Make a test fail as soon as it looks up or connects to anything but 127.0.0.1."""
    look_up, connect = socket.getaddrinfo, socket.socket.connect

    def check(host):
        assert host == "127.0.0.1", f"a test tried to reach {host}"

    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(socket, "getaddrinfo", lambda h, *a, **k: check(h) or look_up(h, *a, **k))
    monkeypatch.setattr(socket.socket, "connect", lambda s, to: check(to[0]) or connect(s, to))


class TapServer:
    """Set these attributes at any time.

    row_limit       results are cut here
    flags_overflow  whether a cut result says so
    slow_above      a job with more rows than this never ends
    accounts        user to password; if there are any, a login is needed
    sync            whether it answers at /sync too. `at_once` lists what was asked there.
    queue           the polls that each job waits for in the queue
    units           column name to unit
    faults          one is taken for each new job: None, "http 503", "job error", "job timeout",
                    "aborted", "queued", "bad poll", "lost", "empty", "cut off", "hang up",
                    "late error", "no rows", "gzip", "quota", "http quota" or "bad start"

    `queries` lists the ADQL received, `jobs` those not yet deleted, `cookies` the live logins.
    `rows_sent` counts the rows of every result.
    """

    def __init__(self, tables, path="/tap-server/tap"):
        self.row_limit = self.slow_above = None
        self.flags_overflow, self.sync, self.queue, self.most_jobs = True, False, 0, 0
        self.at_once, self._making, self.rows_sent = [], threading.Lock(), 0
        self.accounts, self.units, self.jobs = {}, {}, {}
        self.faults, self.queries, self.cookies = [], [], set()
        self._con = duckdb.connect(config={"threads": 1})
        self._con.execute(_GEOMETRY)
        for name, table in tables.items():
            if "." in name:
                self._con.execute(f"CREATE SCHEMA IF NOT EXISTS {name.split('.')[0]}")
            self._con.from_arrow(table).create_view("incoming")
            self._con.execute(f"CREATE TABLE {name} AS FROM incoming")
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.tap = self
        self.path, self.url = path, f"http://127.0.0.1:{self._http.server_port}{path}"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._http.shutdown()
        self._http.server_close()
        self._con.close()

    def run(self, job):
        sql = re.sub(r"(?is)^\s*SELECT TOP (\d+) (.*)", r"SELECT \2 LIMIT \1", job.query)
        sql = re.sub(r"\b(POINT|CIRCLE|CONTAINS)\(", r"adql_\1(", sql)
        try:
            with self._con.cursor() as cursor:
                job.table = cursor.sql(sql).to_arrow_table()
        except duckdb.Error as error:
            job.phase, job.error = "ERROR", str(error)
            return
        job.phase = {"aborted": "ABORTED", "queued": "QUEUED"}.get(job.fault, "COMPLETED")
        if job.fault in _JOB_ERRORS:
            job.phase, job.error = "ERROR", _JOB_ERRORS[job.fault]
        elif self.slow_above is not None and len(job.table) > self.slow_above:
            job.phase = "EXECUTING"

    def votable(self, job):
        limit = 0 if job.fault == "no rows" else min(job.maxrec, self.row_limit or job.maxrec)
        fields = "".join(
            f'<FIELD name={quoteattr(field.name)} unit="{self.units.get(field.name, "")}" '
            + (f'datatype="{kind}"/>' if kind else 'datatype="char" arraysize="*"/>')
            for field in job.table.schema
            for kind in [_TYPES.get(str(field.type))]
        ).replace(' unit=""', "")
        rows = "".join(
            f"<TR>{''.join(f'<TD>{escape(_text(value))}</TD>' for value in row)}</TR>"
            for row in zip(*(c.to_pylist() for c in job.table[:limit].columns), strict=True)
        )
        with self._making:
            self.rows_sent += min(limit, len(job.table))
        status = "ERROR" if job.fault == "late error" else ""
        if limit and len(job.table) > limit and self.flags_overflow:
            status = "OVERFLOW"
        after = f'<INFO name="QUERY_STATUS" value="{status}"/>' if status else ""
        return (
            '<VOTABLE version="1.3" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">'
            f'<RESOURCE type="results"><INFO name="QUERY_STATUS" value="OK"/><TABLE>{fields}'
            f"<DATA><TABLEDATA>{rows}</TABLEDATA></DATA></TABLE>{after}</RESOURCE></VOTABLE>"
        ).encode()


def _text(value):
    return "" if value is None else str(value)


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, code, body=b"", **headers):
        self.send_response(code)
        for name, value in ({"Content_Length": len(body)} | headers).items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        tap, path = self.server.tap, urlsplit(self.path).path
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"] or 0)).decode()))
        if path == "/tap-server/login":
            return self.log_in(tap, form)
        at_once = tap.sync and path == f"{tap.path}/sync"
        if not (at_once or path.startswith(f"{tap.path}/async")):
            return self.reply(404)
        basic = base64.b64decode(self.headers.get("Authorization", "Basic ")[6:]).decode()
        known = tuple(basic.split(":", 1)) in tap.accounts.items()
        if tap.accounts and not known and self.headers["Cookie"] not in tap.cookies:
            return self.reply(401)
        if at_once:
            tap.at_once.append(form["QUERY"])
            tap.run(
                job := SimpleNamespace(query=form["QUERY"], maxrec=int(form["MAXREC"]), fault=None)
            )
            return self.result(tap, job) if job.phase == "COMPLETED" else self.reply(500)
        name, _, action = path.removeprefix(f"{tap.path}/async").strip("/").partition("/")
        if not name:
            with tap._making:
                return self.create(tap, form)
        job = tap.jobs.get(name)
        if job is None:
            return self.reply(404)
        if self.command == "DELETE":
            del tap.jobs[name]
            return self.reply(303, Location=f"{tap.url}/async")
        if action == "phase":
            tap.run(job)
            return self.reply(303, Location=f"{tap.url}/async/{name}")
        return self.result(tap, job) if action else self.describe(tap, name, job)

    do_POST = do_DELETE = do_GET

    def log_in(self, tap, form):
        if (form.get("username"), form.get("password")) not in tap.accounts.items():
            return self.reply(401, f"Bad credentials: {form}".encode())
        tap.cookies.add(cookie := f"JSESSIONID={len(tap.queries)}")
        return self.reply(200, Set_Cookie=f"{cookie}; Path=/tap-server")

    def create(self, tap, form):
        tap.queries.append(form["QUERY"])
        fault = tap.faults.pop(0) if tap.faults else None
        if fault == "http 503":
            return self.reply(503)
        if fault == "http quota":
            return self.reply(500, f"<html><h1>Error</h1><p>{QUOTA}</p></html>".encode())
        name, maxrec = str(len(tap.queries)), int(form.get("MAXREC", 2000))
        tap.jobs[name] = SimpleNamespace(
            query=form["QUERY"], maxrec=maxrec, fault=fault, phase="PENDING", error="", polls=0
        )
        tap.most_jobs = max(tap.most_jobs, len(tap.jobs))
        return self.reply(303, Location=f"{tap.url}/async/{name}")

    def describe(self, tap, name, job):
        job.polls += job.phase != "PENDING"
        if job.fault == "bad start":
            job.fault = None
            return self.reply(502)
        if job.phase in ("QUEUED", "COMPLETED") and (tap.queue or job.fault == "queued"):
            job.phase = "QUEUED" if job.polls <= (tap.queue or 40) else "COMPLETED"
        if job.polls == 2 and job.fault == "bad poll":  # the first follows the redirect from RUN
            return self.reply(502)
        if job.polls == 2 and job.fault == "lost":
            del tap.jobs[name]
            return self.reply(404)
        link = f'<result id="result" xlink:href="{tap.url}/async/{name}/results/result"/>'
        error = f'<errorSummary type="fatal"><message>{escape(job.error)}</message></errorSummary>'
        document = (
            '<job xmlns="http://www.ivoa.net/xml/UWS/v1.0" version="1.1" '
            f'xmlns:xlink="http://www.w3.org/1999/xlink"><jobId>{name}</jobId>'
            f"<phase>{job.phase}</phase><results>{link if job.phase == 'COMPLETED' else ''}"
            f"</results>{error if job.error else ''}</job>"
        )
        return self.reply(200, f'<?xml version="1.0"?>{document}'.encode())

    def result(self, tap, job):
        body = tap.votable(job)
        if job.fault == "hang up":
            return self.reply(200, body[: len(body) // 2], Content_Length=len(body))
        if job.fault == "gzip":
            body = gzip.compress(body)
        return self.reply(200, {"empty": b"", "cut off": body[:-60]}.get(job.fault, body))
