"""A proxy in front of the local S3 server, which fails the requests that a test picks."""

import http.client
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

CODES = {403: "AccessDenied", 503: "SlowDown"}


@contextmanager
def flaky(environment, fault):
    """`fault(method, path)` gives a status to fail with, or nothing. Yields the environment that goes through it."""
    store = environment["AWS_ENDPOINT_URL"].removeprefix("http://")

    class Proxy(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def relay(self):
            body = self.body()
            if status := fault(self.command, self.path):
                content = f"<Error><Code>{CODES[status]}</Code><Message>Injected</Message></Error>".encode()
                headers = [("Content-Length", str(len(content)))]
            else:
                connection = http.client.HTTPConnection(store)
                passed = {
                    name: value
                    for name, value in self.headers.items()
                    if name.lower() not in ("expect", "transfer-encoding")
                }
                connection.request(self.command, self.path, body, passed)
                response = connection.getresponse()
                status, content, headers = response.status, response.read(), response.getheaders()
                connection.close()
            self.send_response_only(status)
            for name, value in headers:
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else content)

        def body(self):
            if self.headers.get("Transfer-Encoding") != "chunked":
                return self.rfile.read(int(self.headers.get("Content-Length", 0)))
            chunks = []
            while size := int(self.rfile.readline(), 16):
                chunks.append(self.rfile.read(size + 2)[:-2])
            self.rfile.readline()
            return b"".join(chunks)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield environment | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}", "AWS_MAX_ATTEMPTS": "1"}
        finally:
            server.shutdown()
