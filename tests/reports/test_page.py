import os
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest

import frames
from frames.reports import common
from frames.reports.document import Column, Document, Facts, Table, Text
from frames.reports.render import html

MARKUP = '</td><script>document.title="x"</script><img src=x>&amp;'


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())


def report(text):
    columns = [
        Column("name", ["P10", "P9", text, "P2"]),
        Column("v", np.array([9.0, -20.0, np.nan, 100.0]), 1, "mm"),
        Column(text, ["", "", "", ""], unit=text),
    ]
    table = Table(text, columns, np.array([False, True, False, False]), note=text)
    plan = common.points_figure(frames.Points([text, "B"], [[0, 0], [5, 5]], sigmas=0.01), text)
    sections = [Facts(text, [(text, text)]), Text(text, text), Text(text, text, True), table]
    return Document(text, text, False, sections, [plan], [text])


@pytest.mark.parametrize("render", [html.page, html.fragment])
def test_markup_in_any_text_stays_text(render):
    marked, harmless = Parsed(render(report(MARKUP))), Parsed(render(report("harmless")))
    assert [tag for tag, _ in marked.tags] == [tag for tag, _ in harmless.tags]
    assert marked.texts.count(MARKUP) == harmless.texts.count("harmless") > 12


def test_the_page_refers_to_nothing_outside_itself():
    page = html.page(report("text"))
    attributes = [each for _, each in Parsed(page).tags]
    places = [each[key] for each in attributes for key in ("src", "href") if key in each]
    assert places and all(place.startswith(("data:", "#")) for place in places)
    assert "url(" not in page and "@import" not in page


def test_a_notebook_gets_a_short_piece_without_script():
    shown = frames.Points(None, np.arange(6000.0).reshape(-1, 2))._repr_html_()
    assert "of 3,000 rows" in shown
    assert len(shown) < 20_000
    assert not {"script", "html", "body"} & {tag for tag, _ in Parsed(shown).tags}


@pytest.fixture
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if binary is None or driver is None:
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


def test_tables_sort_and_filter_in_a_real_browser(browser, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(html.page(report("Z")), encoding="utf-8")
    browser.get(path.as_uri())

    def names():
        cells = browser.find_elements("css selector", "td:first-child")
        return [cell.text for cell in cells if cell.is_displayed()]

    by_name, by_value, _ = browser.find_elements("css selector", "th")
    by_value.click()
    assert names() == ["P9", "P10", "P2", "Z"]
    by_value.click()
    assert names() == ["P2", "P10", "P9", "Z"]
    by_name.send_keys("\n")
    assert names() == ["P2", "P9", "P10", "Z"]
    browser.find_element("css selector", ".only-flagged").click()
    assert names() == ["P9"]
    assert browser.find_element("css selector", "img").get_property("naturalWidth") > 500
    assert browser.get_log("browser") == []
