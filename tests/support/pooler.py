"""A real PgBouncer of the test's own, before one of its databases."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

from sqlalchemy import make_url

from tests.support.databases import absent
from tests.support.server import free_port, wait_until


@contextmanager
def pooled(url, folder, mode="transaction"):
    """The database's URL through it. Its sessions take turns, so that nothing can rely on meeting the same one."""
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    if program is None:
        absent("PgBouncer is not installed. Install it to run these tests.")
    direct, port = make_url(url), free_port()
    server = direct.translate_connect_args(username="user", database="dbname")
    (folder / "pgbouncer.ini").write_text(
        f"""
[databases]
{direct.database} = {" ".join(f"{name}='{value}'" for name, value in server.items())}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = {mode}
default_pool_size = {20 if mode == "session" else 3}
server_round_robin = 1
"""
    )

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    user = ["--user", "nobody"] if os.geteuid() == 0 else []  # it refuses to run as root
    with subprocess.Popen([program, *user, folder / "pgbouncer.ini"]) as process:
        try:
            wait_until(listens, lambda: process.poll() is None)
            yield direct.set(host="127.0.0.1", port=port).render_as_string(hide_password=False)
        finally:
            process.kill()  # later releases answer SIGTERM by waiting for their clients
