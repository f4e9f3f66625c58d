"""The conftest.py of scripts/test-arm and test-sanitized, which are slow, and want only the C extensions tested."""

import os

from hypothesis import HealthCheck, settings

EXAMPLES = int(os.environ.get("EXAMPLES", 10))  # of each property test


def pytest_collection_modifyitems(items):
    items[:] = [
        item for item in items if not (hasattr(item, "callspec") and item.callspec.params.get("kernel") == "twin")
    ]
    for test in {item.function for item in items}:
        if own := getattr(test, "_hypothesis_internal_use_settings", None):  # a profile cannot override a test's own
            most = EXAMPLES * (10 if test.__module__.endswith("test_paths") else 1)  # these differ by processor
            test._hypothesis_internal_use_settings = settings(
                own,
                max_examples=min(own.max_examples, most),
                derandomize=True,
                deadline=None,
                database=None,
                suppress_health_check=[HealthCheck.too_slow],
            )
