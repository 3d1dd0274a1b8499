"""Marks for tests that need what some operating systems lack."""

import os
import sys

import pytest


def posix_only(feature):
    return pytest.mark.skipif(os.name != "posix", reason=f"Windows lacks {feature}")


def linux_only(feature):
    return pytest.mark.skipif(sys.platform != "linux", reason=f"{feature} needs Linux")
