"""What holds for every page of the console. The pages are found by crawling, so a new one is covered by its link."""

import re
from importlib.resources import files

import pytest

from tests.support.crawling import ID, READERS, ROUTES, crawl_as_each_role, route_of
from tests.support.pages import text_of

pytestmark = pytest.mark.slow

STYLE = (files("service.console") / "static" / "console.css").read_text()
FIND_CLIPPED = """html => {
  document.body.replaceChildren(...new DOMParser().parseFromString(html, "text/html").body.childNodes);
  for (const folded of document.querySelectorAll("details")) folded.open = true;
  const clipped = [], range = document.createRange();
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const text = texts.currentNode, holder = text.parentElement;
    if (!text.data.trim() || holder.closest(".skip, select, textarea, title, desc")) continue;
    // A column's heading may be out of sight only if each of its cells shows it.
    const cells = [...(holder.closest("thead")?.parentElement.querySelectorAll("td[data-heading]") ?? [])];
    if (cells.length && cells.every(cell => getComputedStyle(cell, "::before").content != "none")) continue;
    range.selectNodeContents(text);
    const box = range.getBoundingClientRect(), frames = [{left: 0, right: innerWidth}];
    for (let each = holder; each; each = each.parentElement)
      if (getComputedStyle(each).overflowX != "visible") frames.push(each.getBoundingClientRect());
    if (box.width && frames.some(frame => box.left < frame.left - 1 || box.right > frame.right + 1))
      clipped.push(text.data.trim());
  }
  for (const list of document.querySelectorAll("select")) {
    list.value = [...list.options].reduce((most, each) => each.text.length > most.text.length ? each : most).value;
    const copy = list.cloneNode(true), box = list.getBoundingClientRect();
    copy.style.cssText = "position: absolute; width: max-content; max-width: none; white-space: pre";
    list.after(copy);
    const whole = copy.getBoundingClientRect();
    copy.remove();
    if (box.right > innerWidth || (whole.width > box.width + 1 && box.height <= whole.height)) clipped.push(list.name);
  }
  return document.documentElement.scrollWidth > innerWidth ? [...clipped, "the page itself"] : clipped;
}"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    return crawl_as_each_role(f"sqlite:///{tmp_path_factory.mktemp('crawl') / 'trials.db'}")


def test_the_crawl_reaches_every_page_and_every_reader_sees_a_long_id(seen):
    fixed = {route.path for route in ROUTES if "GET" in route.methods and not route.path.startswith("/sign-")}
    downloads = {path for path in fixed if path.endswith(("/export", "/csv"))}
    assert fixed - downloads - {route_of(page.address) for page in seen} == set()
    assert {page.reader for page in seen if ID(1) in page.html} == set(READERS)


def test_no_link_is_refused_to_the_reader_who_is_shown_it(seen):
    refused = [page for page in seen if page.status >= (400 if page.method == "get" else 500)]
    assert [(page.reader, page.address, page.status) for page in refused] == []


def test_no_error_quotes_a_field_path_or_a_code_word(seen):
    alerts = [text_of(each) for page in seen for each in re.findall(r'(?s)role="alert">(.*?)</(?:div|p)>', page.html)]
    assert len(alerts) > 10
    assert [each for each in alerts if re.search(r"[a-z]_[a-z]|[a-z]\.[a-z0-9]+[.:]|If-Match|/v1/", each)] == []


def test_nothing_is_cut_off_or_scrolled_out_of_view_at_320_pixels(seen, browser):
    tab = browser.new_page(viewport={"width": 320, "height": 640})
    tab.set_content(f"<!doctype html><style>{STYLE}</style>")
    found = {
        (page.reader, page.address): clipped for page in seen if (clipped := tab.evaluate(FIND_CLIPPED, page.html))
    }
    assert found == {}

    tab.add_style_tag(content="td, select { white-space: nowrap !important; }")
    review = next(page for page in seen if (page.reader, page.address) == ("reviewer", "/trials/HELD/review"))
    assert {"arm"} < set(tab.evaluate(FIND_CLIPPED, review.html))
