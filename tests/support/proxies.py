"""Proxies on the loopback address: one that calls go out through, and one that the service stands behind."""

import http.client
import select
import socket
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


class _Quiet(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def _running(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def forward_proxy(port):
    """Whatever host is asked for, its tunnel leads to that port of this machine."""
    state = SimpleNamespace(status=200, asked=[])

    class Handler(_Quiet):
        def do_CONNECT(self):
            state.asked.append((self.path, self.headers["Proxy-Authorization"]))
            self.send_response(state.status)
            self.end_headers()
            if state.status == 200:
                with socket.create_connection(("127.0.0.1", port)) as far, suppress(ConnectionError):
                    other = {far: self.connection, self.connection: far}
                    while data := (ready := select.select(list(other), [], [])[0][0]).recv(65536):
                        other[ready].sendall(data)

    with _running(Handler) as state.host:
        yield state


@contextmanager
def reverse_proxy(port, prefix, *, strips):
    """It serves the prefix alone, and rewrites no reply. Any other path that is asked for goes in `strays`."""
    state = SimpleNamespace(strays=[])

    class Handler(_Quiet):
        def forward(self):
            if not self.path.startswith(f"{prefix}/"):
                state.strays.append(self.path)
                self.send_error(421)
                return
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            far = http.client.HTTPConnection("127.0.0.1", port)
            far.request(self.command, self.path.removeprefix(prefix) if strips else self.path, body, dict(self.headers))
            reply = far.getresponse()
            self.send_response_only(reply.status)
            for header in reply.getheaders():
                self.send_header(*header)
            self.end_headers()
            with suppress(ConnectionError):
                self.wfile.write(reply.read())
            far.close()

        do_GET = do_POST = do_PUT = forward

    with _running(Handler) as state.host:
        yield state
