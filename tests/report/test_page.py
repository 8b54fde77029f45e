import re
from html.parser import HTMLParser

import numpy as np
import pytest
import shapely

from ckmeans_spark._backends.memory.table import MemoryTable
from ckmeans_spark._clustering.fit import fit
from ckmeans_spark._report.facts import Facts, Places
from ckmeans_spark._report.outlines import Outlines
from ckmeans_spark._report.page import render
from ckmeans_spark._settings.options import Options


def facts_of(values, k, **settings):
    options = Options.of({"initialCenters": values[:k], "maxIter": 1, **settings})
    _, result = fit(MemoryTable(values), options, inspect=True)
    names = [f"<img src=//x{index}>" for index in range(values.shape[1])]
    return Facts("</title><script>", names, options, "bounded", len(values), result, ["<script>"])


@pytest.mark.parametrize(
    ("rows", "width", "k", "measure"),
    [
        (1, 1, 1, "euclidean"),
        (90, 5, 3, "cosine"),
        pytest.param(40_000, 2, 2000, "haversine", marks=pytest.mark.slow),
    ],
)
def test_the_page_is_small_inert_and_self_contained(rows, width, k, measure):
    values = np.random.default_rng(0).uniform(-40, 40, (rows, width))
    page = render(facts_of(values, k, distanceMeasure=measure, maxSize=-(-3 * rows // (2 * k))))
    tags, attributes = set(), set()

    class Reader(HTMLParser):
        def handle_starttag(self, tag, pairs):
            tags.add(tag)
            attributes.update(name for name, _ in pairs)

    Reader().feed(page)
    assert not tags & {"script", "img", "link"}
    assert not attributes & {"src", "href"}
    assert page.count("<svg") == 3
    assert not re.search(r"\b(nan|inf)\b", page)
    assert len(page.encode()) < 3e6


def test_prices_are_put_in_words():
    facts = facts_of(np.array([[0.0], [10], [1], [2]]), 2, maxSize=2, maxIter=0)
    page = render(facts)
    assert "Room for one more row would save up to 60." in page
    assert "the cost would be 5 and the clusters would have 1 to 3 rows" in page


def test_neighbors_differ_in_color():
    points = np.random.default_rng(0).random((3000, 2))
    centers = points[:300]
    clusters = np.linalg.norm(points[:, None] - centers, axis=2).argmin(axis=1)
    territories = Outlines.of(Places(points, centers, clusters))
    colors, shapes = territories.colors(), territories.shapes
    touching = shapely.intersects(shapes[:, None], shapes) & ~np.eye(300, dtype=bool)
    assert touching.sum() > 1000
    assert not (touching & (colors[:, None] == colors)).any()
