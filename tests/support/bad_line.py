"""A line to a test's PostgreSQL database that can fall silent, with both ends still open."""

import select
import socket
import threading
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from types import SimpleNamespace

from sqlalchemy import make_url


@contextmanager
def bad_line(url):
    """While `is_up` is clear, nothing passes. `url` leads to the same database through it."""
    direct, line, is_over = make_url(url), SimpleNamespace(is_up=threading.Event()), threading.Event()
    line.is_up.set()

    class Handler(BaseRequestHandler):
        def handle(self):
            with socket.create_connection((direct.host, direct.port or 5432)) as far, suppress(OSError):
                other = {far: self.request, self.request: far}
                while not is_over.is_set():
                    for ready in select.select(list(other), [], [], 0.1)[0]:
                        line.is_up.wait()
                        if not (data := ready.recv(65536)):
                            return
                        other[ready].sendall(data)

    with ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        line.url = direct.set(host="127.0.0.1", port=server.server_address[1]).render_as_string(hide_password=False)
        try:
            yield line
        finally:
            is_over.set()
            line.is_up.set()
            server.shutdown()
