"""The REDCap link and webhooks in the console, against stand-ins."""

import base64
import hmac
import json
import re

import pytest
from playwright.sync_api import expect

from service.intake.mapping import Mapping
from tests.service.intake.test_redcap import MAPPING, TOKEN, Project, record, sync
from tests.service.test_console import MARKUP, press, upload
from tests.support.browser import signed_in
from tests.support.server import ok, refused, serving, wait_until
from tests.support.stand_in import stand_in


@pytest.fixture(scope="module")
def server():
    with stand_in() as started:
        yield started


@pytest.fixture(scope="module")
def api(server, tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('connections') / 'trials.db'}"
    with serving(url, outbound_hosts=server.host, secret_key="k" * 32) as client:
        yield client


@pytest.fixture(scope="module")
def page(api, browser):
    return signed_in(browser, api.as_role("statistician"), java_script_enabled=False)


@pytest.mark.slow
def test_a_project_is_linked_synced_and_unlinked(api, server, page):
    project, trial = Project(api, server), api.trial()
    page.goto(f"/trials/{trial.id}")
    page.get_by_role("link", name="Connections").click()
    page.get_by_label("API address").fill(f"http://{server.host}/api/")

    def link(project_id, token=TOKEN):
        page.locator("[name=project_id]").fill(project_id)
        page.get_by_label("API token").fill(token)
        with page.expect_navigation():
            press(page, "Link the project")
        assert TOKEN[:16] not in page.content()

    link("42")
    expect(page.get_by_role("alert")).to_contain_text("needs the mapping")
    ok(trial.set("mapping", MAPPING))
    link("forty")
    expect(page.locator("[aria-invalid]")).to_have_value("forty")
    expect(page.locator("[aria-invalid]")).to_be_focused()
    link("42", TOKEN * 10)
    expect(page.get_by_label("API token")).to_have_attribute("aria-invalid", "true")
    link("43")
    expect(page.get_by_role("alert")).to_contain_text("not for project 43")
    page.get_by_label("Into the field").fill("number")
    link("42")
    expect(page.get_by_role("alert")).to_contain_text("choose what to write back")
    page.get_by_label("Write back to REDCap").select_option("randomization_number")
    link("42")
    expect(page.get_by_text("randomization number is written back to number")).to_be_visible()
    trigger = page.get_by_role("status").locator("code").inner_text()
    page.reload()
    assert (trigger.partition("=")[2] in page.content(), project.trigger(trigger).status_code) == (False, 202)
    wait_until(lambda: trial.decision["sync"]["last_synced_at"])

    def sync_now():
        """Past any pull that the service has begun by itself."""
        with page.expect_navigation() as navigation:
            press(page, "Sync now")
        return navigation.value.status != 409

    project.records.append(record("D"))
    wait_until(sync_now)
    expect(page.get_by_role("status")).to_contain_text("1 added, 0 changed, 3 unchanged")
    server.respond = lambda body: (403, json.dumps({"error": f"<b>{TOKEN} is revoked"}))
    wait_until(sync_now)
    page.goto(f"/trials/{trial.id}/connections")
    expect(page.locator(".notice.error")).to_contain_text("<b>[token] is revoked")
    assert trigger.partition("=")[2] not in page.content()
    assert project.trigger(trigger).status_code == 202

    page.get_by_text("Unlink", exact=True).click()
    press(page, "Unlink the project")
    expect(page.get_by_text("Not linked")).to_be_visible()
    refused(trial.get("/redcap"), 404, "not_linked")


@pytest.mark.slow
def test_a_link_is_set_up_from_nothing_and_kept_working(api, server, page):
    project, trial = Project(api, server), api.trial()
    page.goto(f"/trials/{trial.id}/connections")
    page.get_by_role("link", name="Set the mapping").click()
    page.get_by_label("Patient id").first.fill("record_id")
    for title, column in (("Dose level or arm", "level"), ("Toxicity", "dlt___1"), ("Efficacy", "best")):
        page.locator("summary").filter(has_text=re.compile(rf"^{title}\s+is")).click()
        group = page.get_by_role("group", name=title, exact=True)
        group.get_by_label(re.compile("^Column")).fill(column)
        group.get_by_label("Status column").fill("dosing_complete" if column == "level" else "outcomes_complete")
    for lines in ("1 = yes\n3 no", "1 = yes\n3 = no"):
        group.get_by_label("Every code").fill(lines)
        with page.expect_navigation():
            press(page, "Save the mapping")
        assert page.locator("[aria-invalid]").count() == ("3 no" in lines)
    assert Mapping.model_validate(ok(trial.get("/mapping"))) == Mapping.model_validate(MAPPING)

    page.get_by_role("link", name="Link a REDCap project").click()
    for label, text in (("API address", f"http://{server.host}/api/"), ("Project id", "42"), ("API token", TOKEN)):
        page.get_by_label(label).fill(text)
    press(page, "Link the project")
    wait_until(lambda: len(trial.every("/patients")) == 3)
    patients_page = f"/trials/{trial.id}/patient?id={trial.every('/patients')[0]['patient_id']}"
    assert "REDCap feeds this trial." in page.request.get(patients_page).text()

    page.goto(f"/trials/{trial.id}")
    upload(page, "Who,level,dlt___1,best,dosing_complete,outcomes_complete\nA,1,0,3,2,2")
    page.get_by_role("combobox", name="Patient id").select_option(label="Who")
    press(page, "Preview again")
    press(page, "Keep as the trial's mapping")
    expect(page.get_by_role("alert")).to_contain_text("could break the link")
    assert ok(trial.get("/mapping"))["patient_id"] == "record_id"

    page.goto(f"/trials/{trial.id}/mapping")
    ok(trial.set("mapping", MAPPING | {"missing_codes": ["-9"]}))
    press(page, "Save the mapping")
    expect(page.get_by_role("alert")).to_contain_text("changed since")
    assert ok(trial.get("/mapping"))["missing_codes"] == ["-9"]

    project.records.append(record("1001-07", best="7"))
    assert "record 1001-07, column best" in refused(sync(trial), 502)
    api.request("DELETE", f"{trial.path}/redcap")


def test_a_webhook_is_added_counted_and_removed(api, server, page):
    trial, server.respond = api.trial(), lambda body: (200, "")
    page.goto(f"/trials/{trial.id}/connections")
    address = page.get_by_label("Receiver's address")
    address.fill(MARKUP)
    press(page, "Add the webhook")
    expect(page.get_by_role("alert")).to_contain_text("https://")
    expect(address).to_have_value(MARKUP)
    address.fill(f"http://{server.host}/hook")
    press(page, "Add the webhook")
    secret = page.get_by_role("status").locator("code").inner_text()
    page.reload()
    assert (secret in page.content(), len(trial.every("/webhooks"))) == (False, 1)
    address.fill(f"http://{server.host}/hook")
    press(page, "Add the webhook")
    expect(page.get_by_role("alert")).to_contain_text("here already")

    ok(trial.halt())
    wait_until(lambda: trial.every("/webhooks")[0]["deliveries"]["delivered"])
    ((_, sent, body),) = (each for each in server.requests if each[0] == "/hook")
    signed = f"{sent['webhook-id']}.{sent['webhook-timestamp']}.{body}".encode()
    signature = hmac.digest(base64.b64decode(secret.removeprefix("whsec_")), signed, "sha256")
    assert base64.b64encode(signature).decode() in sent["webhook-signature"]
    page.goto(f"/trials/{trial.id}/connections")
    expect(page.get_by_role("region", name="Webhooks")).to_contain_text("1 delivered, 0 pending, 0 failed")
    assert secret not in page.content()

    page.get_by_text("New secret").click()
    press(page, "Rotate the secret")
    assert page.get_by_role("status").locator("code").inner_text() not in ("", secret)
    page.reload()
    assert [each["action"] for each in trial.every("/audit")].count("webhook_secret_rotated") == 1

    page.get_by_text("Remove", exact=True).click()
    press(page, "Remove this webhook")
    expect(page.get_by_role("region", name="Webhooks")).to_have_count(0)
    assert trial.every("/webhooks") == []
