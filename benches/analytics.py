#!/usr/bin/env python3
"""How long the dashboard's overview takes to get its answers from 5 million rows, in SQLite and in ClickHouse."""

import argparse
import base64
import sqlite3
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from urllib.request import Request, urlopen

import load
import proxies
import rig

ROWS, ROUTES = 5_000_000, 5000
QUESTIONS = ["summary", "timeseries", "top-routes", "top-errors"]

# An hour of them.
CLICKHOUSE_ROWS = f"""
INSERT INTO brolly_requests (time, realm, route, method, path, status, micros, weight)
SELECT toUnixTimestamp(now()) * 1000 - number % 3500000, 'Route/default', concat('default/r', number % {ROUTES}), 'GET',
  concat('/', number % {ROUTES}, '/item'), if(number % 50 = 0, 500, 200), rand() % 100000, 1 FROM numbers({ROWS})
"""


def brolly(binary: Path, store: str) -> tuple[rig.Program, int]:
    """One Route in 50 fails. Also returns the admin port."""

    def route(n: int) -> proxies.Object:
        respond = {"respond": {"status": 200 if n % 50 else 500}}
        return proxies.manifest("Route", f"r{n}", {"match": {"path": {"prefix": f"/{n}"}}, "filters": [respond]})

    admin = rig.free_port()
    analytics = [f"--analytics={store}", "--analytics-sample-rate=1", "--analytics-max-size=4Gi"]
    flags = ["--from={}", f"--admin=127.0.0.1:{admin}", "--analytics-batch-rows=50000", *analytics]
    return proxies.serving(binary, proxies.documents(map(route, range(ROUTES))), flags), admin


def ask(admin: int, question: str) -> str:
    return rig.get(admin, f"/api/v1/analytics/{question}") or sys.exit(f"{question} failed")


def overview(admin: int) -> str:
    """It asks all at once, as the dashboard does."""
    times = []
    with ThreadPoolExecutor() as threads:
        for _ in range(7):
            began = time.perf_counter()
            list(threads.map(lambda question: ask(admin, question), QUESTIONS))
            times.append(time.perf_counter() - began)
    return rig.spread(times, 2)


def sqlite(binary: Path, folder: str) -> str:
    file = Path(folder, "analytics.db")
    proxy, admin = brolly(binary, f"sqlite:{file}")
    with proxy.running(None), closing(sqlite3.connect(file, timeout=60, isolation_level=None)) as database:
        ask(admin, "summary")
        for _ in range(200):
            if (database.execute("SELECT max(rowid) FROM requests").fetchone()[0] or 0) >= ROWS:
                break
            load.wrk(f"http://127.0.0.1:{proxy.port}/", 5, script=load.SCATTER)
        else:
            sys.exit("the rows did not arrive")
        # That took a minute or two. Copying one minute's sums makes their tables as large as an hour's would be.
        for table in ("traffic", "failures"):
            busiest = f"SELECT start FROM {table} WHERE step = 60 GROUP BY 1 ORDER BY count(*) DESC LIMIT 1"
            database.execute(
                f"CREATE TEMP TABLE minute AS SELECT * FROM {table} WHERE step = 60 AND start = ({busiest})"
            )
            for _ in range(60):
                database.execute("UPDATE minute SET start = start - 60")
                database.execute(f"INSERT OR IGNORE INTO {table} SELECT * FROM minute")
            database.execute("DROP TABLE minute")
        return overview(admin)


def clickhouse(binary: Path, folder: str) -> str:
    command = [sys.executable, str(rig.ROOT / "e2e/peers/clickhouse_http.py"), "0", f"{folder}/clickhouse"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as engine:
        try:
            port = next(iter(engine.stdout or ()), "").strip() or sys.exit("install this first: pip install chdb-core")
            proxy, admin = brolly(binary, f"http://brolly:p%40ss@127.0.0.1:{port}")
            with proxy.running(None):
                ask(admin, "summary")
                headers = {"authorization": f"Basic {base64.b64encode(b'brolly:p@ss').decode()}"}
                urlopen(Request(f"http://127.0.0.1:{port}/", CLICKHOUSE_ROWS.encode(), headers)).close()
                return overview(admin)
        finally:
            engine.kill()


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    binary = rig.prepare()
    print(f"{rig.machine()}\n\n| store | seconds |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        print(f"| ClickHouse | {clickhouse(binary, folder)} |", flush=True)
        print(f"| SQLite | {sqlite(binary, folder)} |")


if __name__ == "__main__":
    main()
