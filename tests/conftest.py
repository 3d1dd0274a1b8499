import os

import pytest
from hypothesis import HealthCheck, settings

import panelinfer as pi

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_report_header():
    return f"panelinfer: {pi.build_info()}"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With PANELINFER_NO_SKIPS set, a skipped test fails."""
    report = yield
    if report.skipped and os.environ.get("PANELINFER_NO_SKIPS"):
        report.outcome = "failed"
    return report
