"""Where membership sets that were pickled in format 1 look for their test's class."""

from .groups.membership import MembershipTest

__all__ = ["MembershipTest"]
