"""Keeps the README's test run short, without dropping a kind of test from it."""

from collections import Counter

import pytest


@pytest.hookimpl(tryfirst=True)  # Before -m selects by marker.
def pytest_collection_modifyitems(items):
    """Of a test marked `sampled(n)`, one case in n stays quick and the others become slow."""
    seen = Counter()
    for item in items:
        if marker := item.get_closest_marker("sampled"):
            if seen[item.function] % marker.args[0]:
                item.add_marker(pytest.mark.slow)
            seen[item.function] += 1
