import pytest

from variants import registering


@pytest.fixture
def register():
    with registering() as register:
        yield register
