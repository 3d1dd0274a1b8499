/// Tests that a unit belongs to a latent group (Dzemski and Okui, 2018).
///
/// With m_g the fit under group g, the moment d(g, h) = (y - m_g)(m_h - m_g) has mean zero for
/// every rival h if the unit is in g, and a positive mean for some h if it is not. D(g, h) is the
/// sum of d over time divided by the root of its centred sum of squares, and Ω(g) the correlation
/// matrix of the rivals' moments. A moment with no variance has D = 0 or ±∞ and is correlated with
/// no other.
///
/// Units are read in place, a few at a time. Results are units × groups.
#pragma once

#include <vector>

#include "panelinfer/types.hpp"

namespace panelinfer {

/// m_g(t, i) = time_effects(t, g) + the sum over k of covariates[k](t, i) · slopes(t K + k, g).
struct GroupModel {
  StridedView outcome;                  // periods × units
  std::vector<StridedView> covariates;  // K, shaped as the outcome
  Matrix time_effects;
  Matrix slopes;
  /// Whether y and m are measured from the unit's own mean.
  bool unit_effects = false;
  /// With unit effects, whether to use 2d - d_half, where d_half takes means within half panels.
  bool jackknife = false;
  /// For AR(1) errors, each unit's ρ in (-1, 1); empty for independent ones. A period of y and m
  /// loses ρ times the one before, and the first is scaled by √(1 - ρ²). Unit effects are then
  /// removed by projecting out what this makes of a constant.
  Vector autocorrelations = Vector();
  /// If the time effects are means over units: each unit's group, and the number of units in each.
  /// A unit is then tested for g as if it had counted towards the mean of g and of no rival, which
  /// keeps the means' errors from biasing d. Empty for time effects that are known.
  IndexVector averaged_in = IndexVector();
  Vector group_sizes = Vector();
};

enum class MembershipMethod { kSns, kMax, kQlr };

struct MembershipTest {
  MembershipMethod method;
  /// The degrees of freedom of the t or F law; infinite for the normal or chi-squared.
  double df;
  /// D is divided by this before it is referred to that law.
  double factor;
  /// Ω gets max(regularization - det Ω, 0) added to its diagonal.
  double regularization;
};

using Inclusion = Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic>;

/// Whether each group is the unit's `own` or has a p-value of at least `tail`. Bounds on the
/// statistic and its critical value settle nearly every case without a p-value.
Inclusion membership_included(const GroupModel& model, const MembershipTest& test, double tail,
                              const IndexView& own);

/// The largest D(g, h) over the rivals, or the QLR statistic.
Matrix membership_statistics(const GroupModel& model, const MembershipTest& test);

/// The p-value of each statistic.
Matrix membership_pvalues(const GroupModel& model, const MembershipTest& test);

/// For unit selection: the largest over the rivals h of the studentised mean of
/// (y - m_own)² - (y - m_h)². It is very negative when the unit's group is obvious.
Vector membership_margins(const GroupModel& model, const IndexView& own);

/// For each unit's residuals e under its own group, a row of Σ e_t e_(t-1) / Σ e_t² and the norm of
/// e. Both are 0 where e is only rounding error.
Matrix membership_autocorrelations(const GroupModel& model, const IndexView& own);

/// Column i G + g holds D(g, ·) for unit i, followed by the entries of Ω(g).
Matrix membership_moments(const GroupModel& model);

}  // namespace panelinfer
