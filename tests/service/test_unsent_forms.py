"""What is stored of a form that is sent with no session, and for how long."""

from sqlalchemy import select

from models.tables import UnsentFormRow
from tests.service.test_access import Browser
from tests.support.server import ok


def send(api, trial, csrf):
    """Gives the cookie that leads back to the form."""
    form = {"csrf": csrf, "url": f"https://redcap.test/{trial.id}/", "token": "a secret"}
    reply = api.client.post(f"/trials/{trial.id}/connections/link", data=form, headers={"Cookie": "none=1"})
    api.client.cookies.clear()
    return reply.headers["set-cookie"].partition(";")[0]


def test_only_a_few_forms_of_a_known_author_are_kept_and_no_secret(api):
    trial = api.trial()

    def list_kept():
        with api.app.state.database.read() as session:
            return [each for each in session.scalars(select(UnsentFormRow.document)) if trial.id in each]

    send(api, trial, "0" * 80)
    assert list_kept() == []
    author = ok(api.post("/v1/tokens", {"name": "Site 1", "role": "statistician"}))["id"]
    for _ in range(7):
        send(api, trial, "0" * 64 + author)
    assert ["a secret" in each for each in list_kept()] == [False] * 5


def test_a_form_comes_back_once_and_only_for_twelve_hours(api, clock):
    trial, staff = api.trial(), Browser(api)

    def is_filled_in(cookie):
        page = api.client.get(f"/trials/{trial.id}/connections", headers={"Cookie": f"{staff.cookie}; {cookie}"})
        return f'value="https://redcap.test/{trial.id}/"' in page.text

    first, second = (send(api, trial, staff.csrf) for _ in range(2))
    clock.day = 0.49
    assert [is_filled_in(first), is_filled_in(first)] == [True, False]
    clock.day = 0.51
    assert not is_filled_in(second)
