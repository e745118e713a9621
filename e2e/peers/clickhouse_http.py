"""`PORT FOLDER`: the ClickHouse engine, behind as much of its HTTP interface as Brolly uses. It prints its port.

The users `brolly` and `writer` have the password `p@ss`. The embedded engine has no accounts, so this server itself
refuses every statement from `writer` other than INSERT and SELECT.
"""

# chdb has no types.
# mypy: allow-untyped-calls

import base64
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

from chdb.session import Session  # type: ignore[import-untyped, import-not-found, unused-ignore]

CREDENTIALS = "Basic " + base64.b64encode(b"brolly:p@ss").decode()
WRITER_CREDENTIALS = "Basic " + base64.b64encode(b"writer:p@ss").decode()


def run(session: Session, parameters: dict[str, str], body: str) -> bytes:
    """Whatever the interface has no name of its own for is a setting, for this query alone."""
    query = f"{parameters.pop('query', '')}\n{body}"
    parameters.pop("wait_end_of_query", None)
    session.query(f"USE `{parameters.pop('database', 'default')}`")
    values = {name.removeprefix("param_"): text for name, text in parameters.items() if name.startswith("param_")}
    settings = {name: text for name, text in parameters.items() if not name.startswith("param_")}
    try:
        for name, text in settings.items():
            session.query(f"SET {name} = '{text}'")
        return bytes(session.query(query, "JSONEachRow", params=values).bytes())
    finally:
        for name in settings:
            session.query(f"SET {name} = DEFAULT")


def main(port: str, folder: str) -> None:
    session = Session(folder)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers.get("content-length", 0))).decode()
            parameters = dict(parse_qsl(urlsplit(self.path).query, keep_blank_values=True))
            status, answer = 403, b"Code: 516. Authentication failed"
            credentials = self.headers["authorization"]
            needs_more_rights = not parameters.get("query", body).lstrip().startswith(("INSERT ", "SELECT "))
            if credentials == WRITER_CREDENTIALS and needs_more_rights:
                status, answer = 500, b"Code: 497. Not enough privileges. (ACCESS_DENIED)"
            elif credentials in (CREDENTIALS, WRITER_CREDENTIALS):
                try:
                    status, answer = 200, run(session, parameters, body)
                except Exception as error:
                    status, answer = 500, str(error).encode()
            self.send_response_only(status)
            self.end_headers()
            self.wfile.write(answer)

    HTTPServer.request_queue_size = 64
    with HTTPServer(("127.0.0.1", int(port)), Handler) as server:
        print(server.server_port, flush=True)
        server.serve_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])
