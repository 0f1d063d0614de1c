"""The manual's nginx example, in a real nginx, with TLS and a path prefix."""

import os
import re
import shutil
import socket
import ssl
import subprocess
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
import trustme

from tests.support.databases import absent
from tests.support.server import Api, free_port, serving, wait_until

MANUAL = Path(__file__).parents[2] / "docs" / "deployment.md"
AUTHORITY = trustme.CA()


def example(changes):
    (text,) = re.findall(r"(?s)```nginx\n(.*?)```", MANUAL.read_text(encoding="utf-8"))
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, str(new))
    return text


@contextmanager
def nginx(folder, port, site):
    program = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    if program is None:
        absent("nginx is not installed. Install it to run these tests.")
    user = "user root;" if os.geteuid() == 0 else ""  # or it would hand our folder to another user
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    folders = "".join(f"{each}_temp_path {folder / each};" for each in kinds)
    settings = f"{user} daemon off; pid {folder}/pid; error_log stderr; events {{}} http {{ {folders} {site} }}"
    (folder / "nginx.conf").write_text(settings)

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([program, "-c", folder / "nginx.conf"]) as process:
        try:
            wait_until(listens, lambda: process.poll() is None)
            yield
        finally:
            process.terminate()


@contextmanager
def manuals_proxy(folder, served, prefix, passed_on=""):
    """Gives the service's address. A slash after the upstream's name makes nginx strip the prefix."""
    port, certificate = free_port(), folder / "both.pem"
    AUTHORITY.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(certificate)
    site = example(
        {
            "127.0.0.1:8000": f"127.0.0.1:{served.client.base_url.port}",
            "listen 443": f"listen 127.0.0.1:{port}",
            "/etc/ssl/trialhelm.pem": certificate,
            "/etc/ssl/trialhelm.key": certificate,
            "location = /metrics": f"location = {prefix}/metrics",
            "location / ": f"location {prefix}/ ",
            "http://trialhelm;": f"http://trialhelm{passed_on};",
        }
    )
    with nginx(folder, port, site):
        yield f"https://127.0.0.1:{port}{prefix}"


@pytest.mark.parametrize(("prefix", "passed_on"), [("", ""), ("/trialhelm", ""), ("/trialhelm", "/")])
@pytest.mark.slow
def test_a_trial_and_the_console_work_through_it(tmp_path, prefix, passed_on):
    trust = ssl.create_default_context()
    AUTHORITY.configure_trust(trust)
    with (
        serving(f"sqlite:///{tmp_path}/trials.db", path_prefix=prefix) as served,
        manuals_proxy(tmp_path, served, prefix, passed_on) as root,
        httpx.Client(base_url=root, verify=trust, trust_env=False) as client,
    ):
        api = Api(client, served.token, served.database_url)
        trial = api.trial(history="1NNN")
        assert trial.decision["next_dose"]["arm"] == 2
        assert api.get("/v1/trials/").headers["location"] == f"{root}/v1/trials"
        assert (api.get("/metrics").status_code, served.get("/metrics").status_code) == (403, 200)

        cookie = client.post("/sign-in", data={"token": api.token}).headers["set-cookie"]
        assert {"Secure", f"Path={prefix or '/'}"} <= set(cookie.split("; "))
        assert f'href="{prefix}/trials/{trial.id}"' in client.get("/").text
