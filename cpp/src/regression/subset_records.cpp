#include "subset_records.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {

SubsetRecords::SubsetRecords(const Matrix& x, const Vector& y, double floor,
                             const VectorView& charges, bool each_size, Index max_nodes)
    : x_(x),
      floor_(floor),
      charges_(charges),
      each_size_(each_size),
      max_nodes_(max_nodes),
      qr_(y),
      to_beat_(Vector::Constant(charges.size(), std::numeric_limits<double>::infinity())),
      limits_(to_beat_),
      limits_from_(to_beat_) {
  limits_[0] = 0;
  result_.subsets.resize(static_cast<std::size_t>(charges.size()));
  result_.rss = to_beat_;
  result_.rss[0] = std::max(y.squaredNorm(), floor);
}

void SubsetRecords::offer(std::vector<Index> subset) {
  const Index size = static_cast<Index>(subset.size());
  spend(1 + x_.rows() * size * size / 256);
  qr_.truncate(0);
  for (const Index j : subset) {
    if (!qr_.append(x_.col(j), 1e-10 * x_.col(j).norm())) return;
  }
  Vector residual = qr_.target();
  qr_.subtract(qr_.z(), residual);
  const double rss = std::max(residual.squaredNorm(), floor_);
  if (!(rss < to_beat_[size])) return;

  std::sort(subset.begin(), subset.end());
  result_.subsets[size] = std::move(subset);
  result_.rss[size] = rss;
  double greatest = 0;
  for (Index s = max_size(); s > 0; --s) {
    // A smaller subset wins a tie; any other must be better by more than rounding.
    const double margin = s < size ? 1 + 1e-10 : 1 - 1e-10;
    if (s == size || !each_size_ || (s > size && rss == floor_)) {
      const double equal = each_size_ ? rss : rss * std::exp(charges_[size] - charges_[s]);
      to_beat_[s] = std::min(to_beat_[s], margin * equal);
    }
    limits_[s] = to_beat_[s] > floor_ ? (1 + 1e-6) * to_beat_[s] + 1e4 * floor_ : 0;
    limits_from_[s] = greatest = std::max(greatest, limits_[s]);
  }
  limits_from_[0] = greatest;
}

void SubsetRecords::check_budget() {
  if (spent_ > max_nodes_) throw OutOfBudget{};
  next_check_ = spent_ + std::min<Index>(16384, max_nodes_ - spent_ + 1);
  check_interrupt();
}

}  // namespace panelinfer::detail
