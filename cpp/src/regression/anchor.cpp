#include "panelinfer/anchor.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "panelinfer/parallel.hpp"
#include "shared_products.hpp"

namespace panelinfer {
namespace {

constexpr Index kAnchoredInTask = 32;

/// Training periods that follow each other in time: the first row, and their number.
using Stretches = std::vector<std::pair<Index, Index>>;

Stretches unbroken_stretches(const IndexView& times, const IndexVector& periods) {
  Stretches stretches;
  for (Index i = 0; i < periods.size(); ++i) {
    const Index t = periods[i];
    if (i == 0 || periods[i - 1] != t - 1 || times[t - 1] + 1 != times[t]) {
      stretches.emplace_back(t, 0);
    }
    ++stretches.back().second;
  }
  return stretches;
}

/// `gaps` holds the target on entry. Returns the persistence.
double anchor_one(const IndexView& times, const Stretches& stretches, Vector& gaps,
                  Eigen::Ref<Vector> prediction) {
  double level = 0, squares = 0, lagged = 0;
  for (const auto& [first, count] : stretches) {
    auto own = gaps.segment(first, count);
    level += own.squaredNorm();
    own -= prediction.segment(first, count);
    squares += own.head(count - 1).squaredNorm();
    lagged += own.head(count - 1).dot(own.tail(count - 1));
  }
  const double rho = squares <= 1e-24 * level ? 0 : std::clamp(lagged / squares, 0.0, 1.0);
  prediction.head(stretches[0].first + 1).array() += gaps[stretches[0].first];
  for (std::size_t s = 0; s < stretches.size(); ++s) {
    const auto [first, count] = stretches[s];
    prediction.segment(first + 1, count - 1) += rho * gaps.segment(first, count - 1);
    const Index end = s + 1 < stretches.size() ? stretches[s + 1].first + 1 : prediction.size();
    double carried = gaps[first + count - 1];
    for (Index t = first + count; t < end; ++t) {
      const Index steps = times[t] - times[t - 1];
      carried *= steps == 1 ? rho : std::pow(rho, static_cast<double>(steps));
      prediction[t] += carried;
    }
  }
  return rho;
}

}  // namespace

std::vector<Vector> anchor(const IndexView& times, std::vector<Predicted>& batches) {
  std::vector<Vector> results;
  std::vector<Stretches> stretches;
  std::vector<std::pair<std::size_t, Index>> tasks;  // A batch, and its first job.
  for (const auto& [periods, targets, predictions] : batches) {
    const Index n_rows = targets.rows(), n_jobs = targets.cols();
    detail::check_periods(periods, n_rows);
    require(predictions.rows() == n_rows && predictions.cols() == n_jobs && n_rows <= times.size(),
            "the targets, their predictions and the times do not match");
    for (Index job = 0; job < n_jobs; job += kAnchoredInTask)
      tasks.emplace_back(results.size(), job);
    stretches.push_back(unbroken_stretches(times, periods));
    results.emplace_back(n_jobs);
  }
  const auto cost = static_cast<double>(8 * kAnchoredInTask * times.size());
  parallel_for(static_cast<Index>(tasks.size()), cost, [&](Index task) {
    const auto [b, first] = tasks[task];
    Predicted& batch = batches[b];
    Vector gaps(batch.targets.rows());
    for (Index job = first; job < std::min(first + kAnchoredInTask, batch.targets.cols()); ++job) {
      detail::copy_column(batch.targets, job, gaps);
      results[b][job] = anchor_one(times, stretches[b], gaps, batch.predictions.col(job));
    }
  });
  return results;
}

}  // namespace panelinfer
