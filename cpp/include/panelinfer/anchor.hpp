/// Predictions with their last gap carried forward, as far as gaps persist.
#pragma once

#include <vector>

#include "panelinfer/types.hpp"

namespace panelinfer {

/// Series and their predictions, a column a job, after training on the increasing rows `periods`.
struct Predicted {
  IndexVector periods;
  StridedView targets;
  Eigen::Ref<Matrix> predictions;
};

/// Each prediction gains ρ^k times the gap in the latest training period before it, which lies k
/// back by the increasing `times` of the rows. Up to the first training period it gains that one's
/// gap. The persistence ρ is the least-squares coefficient of a training gap on the one a time
/// before, kept within [0, 1]. It is 0 if the gaps are under 1e-12 of the target, as rounding is.
/// Changes the predictions in place, and returns ρ by batch and job.
std::vector<Vector> anchor(const IndexView& times, std::vector<Predicted>& batches);

}  // namespace panelinfer
