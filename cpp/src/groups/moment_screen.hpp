/// A first look at the membership tests, in single precision and with bounds on its rounding.
///
/// It settles only what the exact moments would settle in the same way, and that is most tests. It
/// needs the gaps m_h - m_g to be the same for every unit.
#pragma once

#include <vector>

#include "unit_lanes.hpp"

namespace panelinfer::membership {

/// Whatever Ω is, a test passes if its largest D is below `low` or if its QLR statistic is below
/// `qlr`, which is 0 for the other methods. It rejects if that D is above `high` >= 0.
struct Thresholds {
  double low, high, qlr;
};

/// The lanes, a bit each, whose test has passed, and those whose test is still open.
struct Verdicts {
  unsigned kept, open;
};

class MomentScreen {
 public:
  static bool suits(const GroupModel& model);

  MomentScreen(const GroupModel& model, const Thresholds& thresholds);

  void load(const Batch& batch);

  /// Settles what it can of the tests of `group`, in the lanes that are not `kept` already.
  Verdicts decide(Index group, unsigned kept);

 private:
  using Floats = LanesOf<float>;

  unsigned qlr_passes();

  const GroupModel& model_;
  Index n_periods_, n_groups_, n_rivals_, n_products_;
  float low_slope_, high_slope_, qlr_limit_;
  /// Series are measured from group 0's curve, and scaled by a power of 2 that brings every
  /// other curve within 1 of it. `level_` is the length of that `origin_`.
  double scale_, level_;
  Vector origin_;
  /// By group and period, its curve; and by group, packed pair of rivals and period, the product of
  /// their gaps. Pairs of two rivals are needed only for QLR.
  std::vector<float> curves_, gap_products_;
  /// By group and rival, the product of the group's curve with the gap.
  std::vector<float> offsets_;

  Index first_ = 0;
  unsigned in_range_ = 0;
  /// The most by which a sum of moments, or their norm times √T, can be wrong.
  Floats doubt_ = Floats::Zero();
  std::vector<Lanes> outcome_, regressor_;
  std::vector<Floats> series_, projections_, sums_, products_, noises_;
  QlrBound<float> qlr_bound_;
};

}  // namespace panelinfer::membership
