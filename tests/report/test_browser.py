"""The report as a reader sees it."""

import pytest

FIGURES = {"trace", "outputs", "network", "lag_scan", "chapman_kolmogorov", "dwell_times"}
SHOWN = """Object.fromEntries([...document.querySelectorAll("figure svg")]
    .filter(svg => svg.getBoundingClientRect().height > 150 && svg.querySelector("path"))
    .map(svg => [svg.closest("figure").id, svg.getBoundingClientRect().width / svg.viewBox.baseVal.width]))"""
DANGLING = """[...document.querySelectorAll("use")]
    .filter(use => !use.closest("svg").contains(document.getElementById(use.href.baseVal.slice(1)))).length"""


@pytest.mark.parametrize("width", [1280, 375])
def test_opens_whole_offline_and_without_errors(browser, awkward, width):
    browser.open(awkward.page, width)
    assert browser.requests() == [awkward.page.as_uri()]
    assert browser.complaints() == []
    scales = browser.evaluate(SHOWN)
    assert set(scales) >= FIGURES
    assert min(scales.values()) > 0.9, "the text in a figure would be too small to read"
    assert browser.evaluate(DANGLING) == 0
    assert browser.evaluate("document.documentElement.scrollWidth") <= width


def test_users_text_is_shown_as_typed(browser, awkward):
    browser.open(awkward.page, 1280)
    assert browser.evaluate("document.querySelectorAll('script, img').length") == 0
    assert browser.evaluate("document.querySelector('h1').innerText") == awkward.name
    for figure in ("trace", "outputs"):
        assert awkward.column in browser.evaluate(f"document.querySelector('#{figure} svg').textContent")
    assert browser.evaluate("document.querySelector('#command').innerText") == awkward.analysis.command


def test_the_browser_would_notice_a_faulty_page(browser, tmp_path):
    page = tmp_path / "faulty.html"
    page.write_text('<!DOCTYPE html><img src="absent.png"><script>console.error("oh")</script>')
    browser.open(page, 800)
    assert (tmp_path / "absent.png").as_uri() in browser.requests()
    assert browser.complaints()
