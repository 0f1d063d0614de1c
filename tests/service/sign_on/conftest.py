import uuid
from types import SimpleNamespace

import pytest

from tests.support.provider import running_provider, settings_for
from tests.support.server import ok, serving


@pytest.fixture(scope="package")
def started_provider():
    with running_provider() as provider:
        yield provider


@pytest.fixture
def provider(started_provider):
    started_provider.behave()
    return started_provider


@pytest.fixture(scope="package")
def site(started_provider, tmp_path_factory):
    """An admin's client of a server that has sign-on."""
    url = f"sqlite:///{tmp_path_factory.mktemp('sign_on') / 'trials.db'}"
    with serving(url, **settings_for(started_provider.issuer)) as api:
        yield api


@pytest.fixture
def person(provider):
    """Makes someone with a verified email at the provider, and a grant from `api`."""

    def make(api, role="coordinator", **limits):
        subject = uuid.uuid4().hex
        email = f"{subject[:8]}@example.org"
        provider.account(subject, email=email, email_verified=True)
        granted = ok(api.post("/v1/people", {"email": email, "role": role} | limits), 201)
        return SimpleNamespace(id=granted["id"], subject=subject, email=email)

    return make
