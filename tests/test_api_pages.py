import re
from pathlib import Path

import pytest

import wnv_baselines
import wnv_env
import wnv_training

PAGES = sorted((Path(__file__).parent.parent / "docs" / "api").glob("*.md"))


@pytest.mark.parametrize(
    "package", [wnv_env, wnv_baselines, wnv_training], ids=lambda package: package.__name__
)
def test_the_reference_lists_each_public_name_once(package):
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    listed = re.findall(rf"^::: {package.__name__}\.(\w+)$", text, re.MULTILINE)
    assert sorted(listed) == sorted(package.__all__)
