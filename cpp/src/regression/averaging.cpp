#include "panelinfer/averaging.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "linalg/updated_qr.hpp"
#include "panelinfer/forward.hpp"
#include "panelinfer/parallel.hpp"
#include "panelinfer/simplex.hpp"

namespace panelinfer {
namespace {

// A column this near to the span of earlier ones, relative to its length, adds nothing.
constexpr double kNestedDependent = 1e-10;
// Leaving rows out keeps a model identified while their share of a direction stays this far
// below 1.
constexpr double kLeftOutRoom = 1e-8;

/// Hands out the columns in the order asked, sorting no further than it must.
class ColumnQueue {
 public:
  ColumnQueue(const Design& x, const VectorView& y, const Vector& target, ColumnOrder order,
              Index wanted)
      : batch_(2 * wanted + 1) {
    if (order == ColumnOrder::forward) {
      const IndexVector steps = forward_select(x, y, Vector::Zero(wanted)).order;
      columns_.assign(steps.begin(), steps.end());
    } else {
      columns_.resize(static_cast<std::size_t>(x.cols()));
      std::iota(columns_.begin(), columns_.end(), Index{0});
    }
    if (order == ColumnOrder::correlation) score(x, target);
    sorted_ = order == ColumnOrder::correlation ? 0 : size();
  }

  Index size() const { return static_cast<Index>(columns_.size()); }

  /// Positions must be asked for in increasing order.
  Index at(Index position) {
    if (position == sorted_) {
      sorted_ = std::min(size(), 4 * sorted_ + batch_);
      const auto before = [&](Index a, Index b) {
        return scores_[a] != scores_[b] ? scores_[a] > scores_[b] : a < b;
      };
      const auto first = columns_.begin() + position, last = columns_.begin() + sorted_;
      std::nth_element(first, last, columns_.end(), before);
      std::sort(first, last, before);
    }
    return columns_[position];
  }

 private:
  void score(const Design& x, const Vector& target) {
    const Index width = std::max<Index>(8, 16384 / x.rows());
    const double length = target.norm();
    scores_.resize(size());
    const auto score_block = [&](Index task) {
      const Index first = task * width;
      Matrix block(x.rows(), std::min(width, size() - first));
      x.gather(columns_.data() + first, block.cols(), block);
      for (Index k = 0; k < block.cols(); ++k) {
        const double product = length * block.col(k).norm();
        // Rounded, so that copies of a column tie.
        scores_[first + k] =
            product > 0 ? std::rint(1e11 * std::abs(block.col(k).dot(target)) / product) : 0;
      }
    };
    parallel_for((size() + width - 1) / width, 8.0 * static_cast<double>(width * x.rows()),
                 score_block);
  }

  std::vector<Index> columns_;
  Vector scores_;
  Index batch_, sorted_;
};

/// With z = Qᵀy, the total weight on the models that hold column m is 1 − σ²/v_m, or 0 if that is
/// negative, where v is the decreasing isotonic regression of z².
Vector mallows_weights(const Vector& z, double variance) {
  const Index size = z.size();
  Vector sums(size);
  IndexVector counts(size);
  Index n_pools = 0;
  for (Index m = 0; m < size; ++m) {
    double sum = z[m] * z[m];
    Index count = 1;
    while (n_pools > 0 && sums[n_pools - 1] * static_cast<double>(count) <=
                              sum * static_cast<double>(counts[n_pools - 1])) {
      sum += sums[--n_pools];
      count += counts[n_pools];
    }
    sums[n_pools] = sum;
    counts[n_pools++] = count;
  }
  Vector weights = Vector::Zero(size + 1);
  double above = 1;
  Index model = 0;
  for (Index pool = 0; pool < n_pools; ++pool) {
    const double mean = sums[pool] / static_cast<double>(counts[pool]);
    const double share = mean > variance ? std::min(above, 1 - variance / mean) : 0;
    weights[model] = above - share;
    above = share;
    model += counts[pool];
  }
  weights[size] = above;
  return weights;
}

/// Rows × models: the error at each row of the model fitted without the rows B near it, which is
/// that row's entry of (I − H_BB)⁻¹·e_B. A row that even the basis needs is given errors of zero.
Matrix left_out_errors(const Matrix& basis, const detail::UpdatedQr& qr, const Vector& z,
                       const IndexView& times, Index horizon) {
  const Index n = basis.rows();
  Matrix residuals(n, z.size() + 1);
  residuals.col(0) = qr.target();
  for (Index m = 0; m < z.size(); ++m) {
    residuals.col(m + 1) = residuals.col(m) - z[m] * qr.q().col(m);
  }
  Matrix errors = Matrix::Zero(n, residuals.cols()), inverse;
  Vector image;
  Index n_models = residuals.cols(), first = 0, last = 0;
  bool any_row = false;
  for (Index row = 0; row < n; ++row) {
    while (times[row] - times[first] >= horizon) ++first;
    while (last < n && times[last] - times[row] < horizon) ++last;
    const Index width = last - first;
    inverse.setIdentity(width, width);
    // Sherman and Morrison's formula. The trace of the inverse bounds its largest eigenvalue.
    const auto add_direction = [&](const double* direction) {
      if (width == 1) {
        const double room = 1 / inverse(0, 0) - direction[0] * direction[0];
        if (room > kLeftOutRoom) inverse(0, 0) = 1 / room;
        return room > kLeftOutRoom;
      }
      const Eigen::Map<const Vector> part(direction, width);
      image = inverse.lazyProduct(part);
      const double room = 1 - part.dot(image);
      if (!(room > 0)) return false;
      for (Index k = 0; k < width; ++k) inverse.col(k) += image[k] / room * image;
      return inverse.trace() * kLeftOutRoom < 1;
    };
    bool usable = true;
    for (Index k = 0; usable && k < basis.cols(); ++k) {
      usable = add_direction(basis.col(k).data() + first);
    }
    any_row = any_row || usable;
    for (Index m = 0; usable && m < n_models; ++m) {
      if (m > 0 && !add_direction(qr.q().col(m - 1).data() + first)) {
        n_models = m;
      } else {
        errors(row, m) = inverse.col(row - first).dot(residuals.col(m).segment(first, width));
      }
    }
    if (width > 8) check_interrupt();
  }
  return errors.leftCols(any_row ? n_models : 1);
}

}  // namespace

NestedAverage nested_average(const Design& x, const VectorView& y, const IndexView& times,
                             const AveragingSettings& settings) {
  const Index n = x.rows(), spare = n - x.basis().cols();
  require(settings.max_columns >= 0 && settings.horizon >= 1, "a size or horizon is too small");
  require(times.size() == n && times[0] >= 0 && std::is_sorted(times.begin(), times.end()),
          "times needs an increasing position for each row");
  const Index wanted = std::max<Index>(0, std::min({settings.max_columns, x.cols(), spare - 1}));

  detail::UpdatedQr qr(x.projected(y));
  ColumnQueue queue(x, y, qr.target(), settings.order, wanted);
  NestedAverage result;
  result.order.resize(wanted);
  Vector column(n);
  for (Index position = 0; position < queue.size() && qr.size() < wanted; ++position) {
    const Index j = queue.at(position);
    x.gather(&j, 1, column);
    if (qr.append(column, kNestedDependent * column.norm())) result.order[qr.size() - 1] = j;
    if (position % 64 == 63) check_interrupt();
  }
  const Index size = qr.size();
  result.order.conservativeResize(size);

  // After a perfect fit the remaining coordinates are rounding error.
  const Vector z = (qr.z().array().abs() > 1e-13 * y.norm()).select(qr.z(), 0);
  column = qr.target();
  qr.subtract(qr.z(), column);
  result.rss.resize(size + 1);
  result.rss[size] = column.squaredNorm();
  for (Index m = size; m > 0; --m) result.rss[m - 1] = result.rss[m] + z[m - 1] * z[m - 1];

  if (size == 0 || settings.criterion == AveragingCriterion::equal) {
    result.weights = Vector::Constant(size + 1, 1 / static_cast<double>(size + 1));
  } else if (settings.criterion == AveragingCriterion::mallows) {
    result.weights = mallows_weights(z, result.rss[size] / static_cast<double>(spare - size));
  } else {
    const Matrix errors = left_out_errors(x.basis(), qr, z, times, settings.horizon);
    result.weights = Vector::Zero(size + 1);
    result.weights.head(errors.cols()) = simplex_weights(strided(errors), Vector::Zero(n));
  }

  result.coef.resize(size);
  double share = 0;
  for (Index m = size; m > 0; --m) {
    share += result.weights[m];
    result.coef[m - 1] = share * z[m - 1];
  }
  qr.solve(result.coef);
  return result;
}

}  // namespace panelinfer
