"""The report in Chromium. Screenshots are left in each test's folder."""

import shutil
from itertools import combinations

import numpy as np
import pytest

import ckmeans_spark

from ..commands import read_csv, write_csv
from ..marks import tail_but

pytestmark = pytest.mark.browser

MARKUP = "</script><img src=x onerror=alert(1)>"
PLOT = "Object.values(Bokeh.index.roots)[0].model"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("map"), np.random.default_rng(0)
    places = rng.normal([50, 9], [1.6, 2.5], (100_000, 2)).round(5)
    sales = rng.integers(1, 10**6, len(places))
    rows = [[f"{MARKUP}{at}", *place, sales[at]] for at, place in enumerate(places)]
    source = write_csv(folder / "shops.csv", ["id", "lat", "lon", MARKUP], rows)
    flags = ["-k", 30, "--balanced", "--distance-measure", "haversine", "--id-col", "id"]
    flags += ["--load-bounds", f"{MARKUP}=5%", "--effort", "fast", "--engine", "memory"]
    ckmeans_spark.run(["fit", source, "-o", folder / "out", *flags])
    return folder / "out"


@pytest.fixture(params=tail_but([1200], [1200, 360]))
def page(browser, result, request):
    """The drawn page, with its `requests` to servers. None of them leaves the browser."""
    page = browser.new_page(viewport={"width": request.param, "height": 900})
    page.requests, faults = [], []

    def refuse(route):
        page.requests.append(route.request.url)
        route.fulfill(status=204)

    page.route(lambda url: url.startswith("http"), refuse)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
    page.on("console", lambda said: said.type == "error" and faults.append(said.text))
    page.goto((result / "report.html").as_uri())
    page.wait_for_selector("#map.drawn")
    yield page
    page.close()
    assert not faults


def view(page):
    return np.array(page.evaluate(f"[{PLOT}.x_range.start, {PLOT}.x_range.end]"))


def middle(page):
    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator("#map").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_the_page_fits_and_asks_for_nothing_until_streets_are_on(page, result, tmp_path):
    page.screenshot(path=tmp_path / "report.png", full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    text = page.inner_text("body")
    assert "100,000 of 100,000 rows are drawn" in text
    assert f"Balance: {MARKUP}" in text
    assert "km²" not in text
    for chart in page.locator("section svg").all():
        texts = chart.locator("text.axis, text.end").all()
        for one, other in combinations([text.bounding_box() for text in texts], 2):
            assert not all(
                one[at] < other[at] + other[size] and other[at] < one[at] + one[size]
                for at, size in (("x", "width"), ("y", "height"))
            )
    assert not page.requests
    assert page.is_disabled("#tiles")  # A file has no address to send as the Referer.
    assert "For streets, open this page from a web server" in text

    served = "http://127.0.0.1:8000/report.html"
    page.route(served, lambda route: route.fulfill(path=result / "report.html"))
    page.goto(served)
    page.wait_for_selector("#map.drawn")
    assert page.is_hidden("#unserved")
    with page.expect_request("https://tile.openstreetmap.org/**") as asked:
        page.check("#tiles")
    assert asked.value.headers["referer"] == "http://127.0.0.1:8000/"


def test_the_map_pans_zooms_and_is_linked_to_the_table(page, result, tmp_path):
    clusters = {row["id"]: row["cluster"] for row in read_csv(result / "assignments.csv")}
    x, y = middle(page)
    page.mouse.click(x, y)
    page.wait_for_selector("#list .chosen")
    id, _, rest = page.inner_text("#tip").rpartition(": cluster ")
    cluster, _, load = rest.partition(", load ")
    assert float(load.replace(",", "")) > 0
    assert clusters[id] == cluster == page.get_attribute("#list .chosen", "data-cluster")

    whole = view(page)
    page.mouse.down()
    page.mouse.move(x + 60, y, steps=4)
    page.mouse.up()
    assert (view(page) < whole).all()
    page.mouse.wheel(0, -300)
    page.wait_for_function(
        f"() => {PLOT}.x_range.end - {PLOT}.x_range.start < {np.ptp(whole) * 0.99}"
    )

    page.click("#whole")
    page.click('#list [data-cluster="7"]')
    assert np.ptp(view(page)) < np.ptp(whole)
    assert page.get_attribute("#list .chosen", "data-cluster") == "7"
    page.screenshot(path=tmp_path / "chosen.png")
