"""An OpenID provider on this machine, which can be made to misbehave; and one that is down."""

import base64
import hashlib
import json
import socket
import threading
import warnings
from contextlib import contextmanager
from operator import attrgetter
from urllib.parse import unquote_plus

import flask
import httpx
from authlib.oauth2.rfc6749 import OAuth2Request
from joserfc import jwt
from joserfc.jwk import RSAKey
from werkzeug.serving import make_server

from tests.support.server import serving

with warnings.catch_warnings(record=True):  # it uses a part of Authlib that is deprecated
    import oidc_provider_mock

# The mock reads these, which Authlib 1.10 removed. They are of a provider's side, so the service never meets them.
for name in ("data", "redirect_uri"):
    if not hasattr(OAuth2Request, name):
        setattr(OAuth2Request, name, property(attrgetter(f"payload.{name}")))

CLIENT_ID, CLIENT_SECRET = "trialhelm", "a+secret/that%needs:escaping"
DESCRIPTION = "/.well-known/openid-configuration"


def settings_for(issuer):
    return {"oidc_issuer": issuer, "oidc_client_id": CLIENT_ID, "oidc_client_secret": CLIENT_SECRET}


@contextmanager
def serving_with_provider_down(database_url, *, hangs=False, **settings):
    """Like `serving`. The provider's port, `api.provider_socket`, refuses connections, or never answers them."""
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if hangs:
            port.listen(128)
        with serving(database_url, **settings_for(f"http://127.0.0.1:{port.getsockname()[1]}") | settings) as api:
            api.provider_socket = port
            yield api


def _encoded(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Provider:
    """oidc-provider-mock, with the checks of PKCE and of the client's secret that it lacks."""

    def __init__(self):
        self.app, self.issuer, self._challenges = flask.Flask("oidc_provider_mock"), None, {}
        oidc_provider_mock.init_app(self.app, require_nonce=True)
        self.app.before_request(self._check)
        self.app.after_request(self._alter)
        self.behave()

    def behave(self, claims=None, signature=None, replies=None, secret=CLIENT_SECRET, **habits):
        """`claims` overwrite the ID token's, where None removes one. `replies` do so for a path's JSON.

        The habits are more of the token's `header`, `more_keys`, and the one `method` that the client may use.
        """
        self._habits = habits
        self._claims, self._signature, self._replies, self._secret = claims or {}, signature, replies or {}, secret

    def account(self, subject, **claims):
        assert self.app.test_client().put(f"/users/{subject}", json=claims).status_code == 204

    def answer(self, address, subject):
        """Where the browser is sent back to, once `subject` has signed in at `address`."""
        return self.app.test_client().post(address, data={"sub": subject}).headers["location"]

    def _check(self):
        request = flask.request
        if request.path != "/oauth2/token":
            return None
        given = request.authorization
        secret = unquote_plus(given.password) if given else request.form["client_secret"]
        methods = self._replies.get(DESCRIPTION, {}).get("token_endpoint_auth_methods_supported")
        method = "client_secret_basic" if given else "client_secret_post"
        is_allowed = method in (methods or [method]) and method == self._habits.get("method", method)
        if secret != self._secret or not is_allowed:
            return {"error": "invalid_client"}, 401
        challenge = _encoded(hashlib.sha256(request.form["code_verifier"].encode()).digest())
        if self._challenges.get(request.form["code"]) != ("S256", challenge):
            return {"error": "invalid_grant"}, 400
        return None

    def _alter(self, reply):
        request = flask.request
        reply.headers["Content-Security-Policy"] = "default-src 'none'"  # its pages name a style sheet on a CDN
        if reply.location:
            challenge = request.args.get("code_challenge_method"), request.args.get("code_challenge")
            self._challenges[httpx.URL(reply.location).params.get("code")] = challenge
        if reply.is_json:
            document = reply.json
            if "id_token" in document and (self._claims or self._signature or "header" in self._habits):
                document["id_token"] = self._reissued(document["id_token"])
            if "keys" in document:
                document["keys"] = [*self._habits.get("more_keys", ()), *document["keys"]]
            reply.data = json.dumps(document | self._replies.get(request.path, {}))
        return reply

    def _reissued(self, token):
        # With its private part. The argument's name depends on the mock's release.
        key = RSAKey.import_key(flask.g.oidc_provider_mock_storage.jwk.as_dict(True))
        claims = jwt.decode(token, key).claims | self._claims
        claims = {name: value for name, value in claims.items() if value is not None}
        if self._signature == "none":
            return ".".join(_encoded(json.dumps(part).encode()) for part in ({"alg": "none"}, claims)) + "."
        signer = RSAKey.generate_key(2048) if self._signature == "another key" else key
        return jwt.encode({"alg": "RS256", "kid": key.kid} | self._habits.get("header", {}), claims, signer)


@contextmanager
def running_provider():
    """At localhost, which to a browser is another site than the service's 127.0.0.1."""
    provider = Provider()
    server = make_server("127.0.0.1", 0, provider.app, threaded=True)
    provider.issuer = f"http://localhost:{server.server_port}"
    thread = threading.Thread(target=server.serve_forever, args=(0.02,))
    thread.start()
    try:
        yield provider
    finally:
        server.shutdown()
        thread.join()
