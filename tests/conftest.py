import pytest

from aftsem import datasets


@pytest.fixture
def stanford():
    return datasets.load("stanford")


@pytest.fixture
def lung():
    return datasets.load("lung")


@pytest.fixture
def veteran():
    return datasets.load("veteran")
