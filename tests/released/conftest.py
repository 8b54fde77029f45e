import pytest

from .recording import frame_of


@pytest.fixture(scope="module")
def train(spark):
    return frame_of(spark, "train")


@pytest.fixture(scope="module")
def new(spark):
    return frame_of(spark, "new")
