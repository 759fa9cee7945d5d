"""A proxy in front of the local S3 server, which fails the requests that a test picks."""

import http.client
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

CODES = {403: "AccessDenied", 503: "SlowDown"}


@contextmanager
def flaky(environment, fault, after_storing=False):
    """`fault(method, path)` gives a status to fail with, or nothing. Yields the environment that goes through it.

    With `after_storing`, a request that fails still reaches the store, and only its answer is lost.
    """
    store = environment["AWS_ENDPOINT_URL"].removeprefix("http://")

    class Proxy(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def relay(self):
            body = self.body()
            failure = fault(self.command, self.path)
            if after_storing or not failure:
                status, content, headers = self.forward(body)
            if failure:
                status = failure
                content = f"<Error><Code>{CODES[status]}</Code><Message>Injected</Message></Error>".encode()
                headers = [("Content-Length", str(len(content)))]
            self.send_response_only(status)
            for name, value in headers:
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else content)

        def forward(self, body):
            dropped = ("expect", "transfer-encoding")
            passed = {name: value for name, value in self.headers.items() if name.lower() not in dropped}
            with closing(http.client.HTTPConnection(store)) as connection:
                connection.request(self.command, self.path, body, passed)
                response = connection.getresponse()
                return response.status, response.read(), response.getheaders()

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
