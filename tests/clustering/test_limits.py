"""The limits on shapes and on the driver's caps."""

import pytest

from ckmeans_spark._clustering.memory_limits import Caps, check_shape
from ckmeans_spark._settings.options import Options


@pytest.mark.parametrize(
    ("k", "width", "message"),
    [
        (20_001, 2, "k=20001"),
        (1, 5_000_000, "5,000,000 features"),
        (2000, 20_000, "Lower k to 1677"),
    ],
)
def test_shapes_past_the_limits_are_refused(k, width, message):
    with pytest.raises(ValueError, match=message):
        check_shape(k, width)


@pytest.mark.parametrize(("name", "least"), [("sampleSize", 10), ("maxDriverArcs", 40)])
def test_caps_too_small_for_k_are_refused(name, least):
    with pytest.raises(ValueError, match=f"Raise it to {least} or more"):
        Caps.of(Options.of({name: least - 1}), 10, 1000, 1000, 2)
