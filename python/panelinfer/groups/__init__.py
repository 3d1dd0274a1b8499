"""Latent groups and their membership sets."""

from ._fit import GroupFit, assignment_of
from ._fit_groups import fit_groups
from ._membership import membership_set
from ._membership_result import MembershipSet

__all__ = ["GroupFit", "MembershipSet", "assignment_of", "fit_groups", "membership_set"]
