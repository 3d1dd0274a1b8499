#include "panelinfer/averaging.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "linalg/updated_qr.hpp"
#include "linalg/working_set.hpp"
#include "panelinfer/forward.hpp"
#include "panelinfer/parallel.hpp"
#include "panelinfer/simplex.hpp"
#include "shared_averaging.hpp"

namespace panelinfer {
namespace {

// A column this near to the span of earlier ones, relative to its length, adds nothing.
constexpr double kNestedDependent = 1e-10;
// Leaving rows out keeps a model identified while their share of a direction stays this far
// below 1.
constexpr double kLeftOutRoom = 1e-8;
// After a perfect fit the remaining coordinates are rounding error: this share of y's length.
constexpr double kNoCoordinate = 1e-13;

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

/// `left_out_errors` where each row is left out alone, so that all rows go through a model at once.
Matrix jackknife_errors(const Matrix& basis, const detail::UpdatedQr& qr, const Vector& z) {
  Vector residual = qr.target(), room = Vector::Ones(residual.size());
  for (const auto direction : basis.colwise()) room -= direction.cwiseAbs2();
  for (double& each : room) each = each > kLeftOutRoom ? each : detail::kInfinity;
  Matrix errors(room.size(), room.minCoeff() < detail::kInfinity ? z.size() + 1 : 1);
  for (Index m = 0; m < errors.cols(); ++m) {
    if (m > 0) {
      room -= qr.q().col(m - 1).cwiseAbs2();
      if (!(room.minCoeff() > kLeftOutRoom)) return errors.leftCols(m);
      residual -= z[m - 1] * qr.q().col(m - 1);
    }
    errors.col(m) = residual.cwiseQuotient(room);
  }
  return errors;
}

/// Rows × models: the error at each row of the model fitted without the rows B near it, which is
/// that row's entry of (I − H_BB)⁻¹·e_B. A row that even the basis needs is given errors of zero.
Matrix left_out_errors(const Matrix& basis, const detail::UpdatedQr& qr, const Vector& z,
                       const IndexView& times, Index horizon) {
  const Index n = basis.rows();
  // Rows that are drawn twice share a time, and are left out together.
  if (n < 2 || (times.tail(n - 1) - times.head(n - 1)).minCoeff() >= horizon) {
    return jackknife_errors(basis, qr, z);
  }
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

Index largest_size(const AveragingSettings& settings, Index n_columns, Index spare) {
  return std::max<Index>(0, std::min({settings.max_columns, n_columns, spare - 1}));
}

/// Mallows or equal weights, given the largest model's RSS.
Vector in_sample_weights(AveragingCriterion criterion, const Vector& z, double rss, Index spare) {
  if (z.size() == 0 || criterion == AveragingCriterion::equal) {
    return Vector::Constant(z.size() + 1, 1 / static_cast<double>(z.size() + 1));
  }
  return mallows_weights(z, rss / static_cast<double>(spare - z.size()));
}

/// Each coordinate times the total weight on the models that hold it.
Vector averaged_coordinates(const Vector& weights, Vector z) {
  double share = 0;
  for (Index m = z.size(); m > 0; --m) z[m - 1] *= share += weights[m];
  return z;
}

/// The columns that a target may use and that vary, of which the first `wanted` are in order.
/// Returns false if rounding could have changed that order.
bool rank_on_products(const detail::SharedTarget& target, ColumnOrder order, Index wanted,
                      double level, std::vector<Index>& columns) {
  const detail::SharedProducts& shared = target.shared;
  for (Index j = 0; j < shared.size(); ++j) {
    const bool is_barred = std::count(target.barred.begin(), target.barred.end(), j) > 0;
    if (!is_barred && shared.lengths()[j] > 0) columns.push_back(j);
  }
  if (order == ColumnOrder::given) return true;
  const double length = std::sqrt(target.squares);
  const double root_n = std::sqrt(static_cast<double>(shared.span()));
  const Eigen::ArrayXd norms = shared.gram().diagonal().array().sqrt();
  const Eigen::ArrayXd scores = target.products.array().abs() / (length * norms);
  // The single solver rounds its scores, and projects columns that still have their levels.
  const Eigen::ArrayXd errors =
      1e-11 + 1e-14 * (shared.lengths().array() / norms).square() +
      2e-16 * (root_n * shared.column_levels().array().abs() / norms + level / length);
  for (const Index j : columns) {
    if (!std::isfinite(scores[j] + errors[j])) return false;
  }
  std::sort(columns.begin(), columns.end(),
            [&](Index a, Index b) { return scores[a] > scores[b]; });
  double rival = -detail::kInfinity;
  for (auto k = static_cast<Index>(columns.size()) - 1; k >= 0; --k) {
    const Index j = columns[k];
    if (k < wanted && scores[j] - errors[j] <= rival) return false;
    rival = std::max(rival, scores[j] + errors[j]);
  }
  return true;
}

}  // namespace

NestedAverage nested_average(const Design& x, const VectorView& y, const IndexView& times,
                             const AveragingSettings& settings) {
  const Index n = x.rows(), spare = n - x.basis().cols();
  require(settings.max_columns >= 0 && settings.horizon >= 1, "a size or horizon is too small");
  require(times.size() == n && times[0] >= 0 && std::is_sorted(times.begin(), times.end()),
          "times needs an increasing position for each row");
  const Index wanted = largest_size(settings, x.cols(), spare);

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

  const Vector z = (qr.z().array().abs() > kNoCoordinate * y.norm()).select(qr.z(), 0);
  column = qr.target();
  qr.subtract(qr.z(), column);
  result.rss.resize(size + 1);
  result.rss[size] = column.squaredNorm();
  for (Index m = size; m > 0; --m) result.rss[m - 1] = result.rss[m] + z[m - 1] * z[m - 1];

  if (size == 0 || settings.criterion != AveragingCriterion::leave_h_out) {
    result.weights = in_sample_weights(settings.criterion, z, result.rss[size], spare);
  } else {
    const Matrix errors = left_out_errors(x.basis(), qr, z, times, settings.horizon);
    result.weights = Vector::Zero(size + 1);
    result.weights.head(errors.cols()) = simplex_weights(strided(errors), Vector::Zero(n));
  }

  result.coef = averaged_coordinates(result.weights, z);
  qr.solve(result.coef);
  return result;
}

std::vector<SparseFit> detail::average_many(const Design& x, const MatrixView& targets,
                                            const IndexMatrix& without, const IndexView& times,
                                            const AveragingSettings& settings) {
  std::vector<SparseFit> fits(static_cast<std::size_t>(targets.cols()));
  const Index size = largest_size(settings, x.cols(), x.rows());
  const auto cost = static_cast<double>(x.rows() * (8 * x.cols() + 2 * size * size));
  parallel_for(targets.cols(), cost, [&](Index job) {
    IndexVector kept(x.cols());
    Index count = 0;
    for (Index j = 0; j < x.cols(); ++j) {
      if ((without.row(job).array() != j).all()) kept[count++] = j;
    }
    try {
      const NestedAverage average =
          nested_average(x.on_columns(kept.head(count)), targets.col(job), times, settings);
      // The average misses of each coordinate the total weight on the models that lack it.
      double rss = average.rss[average.order.size()], missed = 0;
      for (Index m = 0; m < average.order.size(); ++m) {
        missed += average.weights[m];
        rss += missed * missed * (average.rss[m] - average.rss[m + 1]);
      }
      Index used = average.order.size();
      while (used > 0 && average.coef[used - 1] == 0) --used;
      fits[job] = {kept(average.order.head(used)), average.coef.head(used), rss, true};
    } catch (const std::invalid_argument&) {
    } catch (const ConvergenceError&) {
    }
  });
  return fits;
}

/// The Cholesky factor of the ordered columns' products is the R of their QR factorisation.
SparseFit detail::average_on_products(SharedTarget& target, Index spare, double level,
                                      const AveragingSettings& settings) {
  const SharedProducts& shared = target.shared;
  const Index wanted = largest_size(settings, shared.size(), spare);
  std::vector<Index> order;
  if (!rank_on_products(target, settings.order, wanted, level, order)) return {};
  const Index size = std::min(wanted, static_cast<Index>(order.size()));
  order.resize(static_cast<std::size_t>(size));
  Triangle factor;
  factor.reserve(size);
  for (const Index j : order) {
    auto above = factor.next();
    for (Index k = 0; k < above.size(); ++k) above[k] = shared.gram()(order[k], j);
    const double floor = kLeastPivot * std::pow(shared.lengths()[j], 2);
    if (!factor.push_products(shared.gram()(j, j), floor)) return {};
    if (factor.size() % 256 == 0) check_interrupt();
  }
  Vector z = target.products(order);
  factor.solve_transposed(z.data());

  // What the data leave of the largest model's normal equations measures the error in z.
  Vector coef = z;
  factor.solve(coef.data());
  target.evaluate(order, coef.data());
  factor.solve_transposed(target.gradient.data());
  const double rss = target.residual.squaredNorm();
  if (!(target.gradient.squaredNorm() <= 1e-22 * target.squares)) return {};

  const Eigen::ArrayXd excess = z.array().abs() - kNoCoordinate * level;
  if ((excess.abs() < 1e-3 * kNoCoordinate * level).any()) return {};
  z = (excess > 0).select(z, 0);
  coef = averaged_coordinates(in_sample_weights(settings.criterion, z, rss, spare), z);
  factor.solve(coef.data());
  while (!order.empty() && coef[static_cast<Index>(order.size()) - 1] == 0) order.pop_back();
  coef.conservativeResize(static_cast<Index>(order.size()));
  target.evaluate(order, coef.data());
  return target.result(order, coef);
}

}  // namespace panelinfer
