"""A program that follows the manual of version 0.2.0 keeps working.

`manual-0.2.0/` has the Python blocks of that manual's pages. Never change them.
"""

from pathlib import Path

import pytest

from tests.test_docs import run_pages

PAGES = sorted((Path(__file__).parent / "manual-0.2.0").glob("*.md"))


@pytest.mark.slow
@pytest.mark.docs
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_code_of_the_page_runs(page, tmp_path):
    run_pages([page], tmp_path)
