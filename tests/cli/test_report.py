import re
from html.parser import HTMLParser

import numpy as np
import pytest

from ckmeans_spark._algorithms.blockwise import Blockwise
from ckmeans_spark._algorithms.kmeans import Start
from ckmeans_spark._blocks.memory import MemoryBlocks
from ckmeans_spark._report.facts import Facts
from ckmeans_spark._report.page import render
from ckmeans_spark._rows import Rows
from ckmeans_spark._settings import Options


def facts_of(values, k, **settings):
    options = Options.of({"k": k, "maxIter": 1, **settings})
    rows = Rows.of(options.metric.embed(values))
    engine = Blockwise(MemoryBlocks(rows), options.sizes.resolve(k, len(rows)), options)
    outcome = engine.fit(Start(rows.points(slice(k))))
    nearest = engine.assign_alone(outcome.run.last.centers, np.zeros(k)).run.last.totals
    names = [f"<img src=//x{index}>" for index in range(values.shape[1])]
    return Facts(
        "</title><script>",
        names,
        options.metric,
        "bounded",
        len(rows),
        0,
        outcome,
        engine.sample,
        nearest,
    )


@pytest.mark.parametrize(
    ("rows", "width", "k", "measure"),
    [(1, 1, 1, "euclidean"), (90, 5, 3, "cosine"), (40_000, 2, 2000, "haversine")],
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
