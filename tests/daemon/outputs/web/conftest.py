import pytest
from browser import chromium
from served_post import served_post


@pytest.fixture
def post(tmp_path):
    with served_post(tmp_path) as served:
        yield served


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started
