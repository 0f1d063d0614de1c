"""A small HTTP server on the loopback address, standing in for REDCap or a webhook's receiver."""

import ssl
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class StandIn:
    respond: object = lambda body: (200, "")
    """From a request's body to a status, a body and any headers."""
    requests: list = field(default_factory=list)
    host: str = ""
    port: int = 0


@contextmanager
def stand_in(certificate=None):
    """With a certificate from trustme, it speaks HTTPS."""
    state = StandIn()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            state.requests.append((self.path, dict(self.headers), body))
            status, reply, *headers = state.respond(body)
            with suppress(ConnectionError):  # the caller may have timed out
                self.send_response(status)
                for header in [("Content-Length", len(reply.encode())), *headers]:
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(reply.encode())

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if certificate:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            certificate.configure_cert(context)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        state.host, state.port = f"127.0.0.1:{server.server_port}", server.server_port
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield state
        finally:
            server.shutdown()
