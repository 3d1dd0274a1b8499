#include <cmath>

#include "linalg/combinations.hpp"
#include "linalg/products.hpp"
#include "panelinfer/parallel.hpp"
#include "panelinfer/refit.hpp"
#include "shared_products.hpp"

namespace panelinfer {
namespace {

// The columns of the donors' products, and the jobs, in one task.
constexpr Index kRidgeBlock = 24;

/// Calls body(first, count) for each block of `size` things that cost so much each.
void for_ridge_blocks(Index size, Index cost, const std::function<void(Index, Index)>& body) {
  parallel_for((size + kRidgeBlock - 1) / kRidgeBlock, static_cast<double>(kRidgeBlock * cost),
               [&](Index task) {
                 body(task * kRidgeBlock, std::min(kRidgeBlock, size - task * kRidgeBlock));
               });
}

/// The upper half of `stacked` holds a positive definite matrix in its lower triangle, and becomes
/// its inverse, or else not finite. The lower half is the identity: Cholesky's column operations,
/// which leave L above, turn that into L⁻ᵀ.
void invert_stacked(Matrix& stacked) {
  const Index size = stacked.cols();
  for (Index first = 0; first < size; first += 4) {
    const Index width = std::min<Index>(4, size - first);
    auto panel = stacked.block(first, first, size + width, width);
    const auto known = stacked.block(first, 0, size + width, first);
    detail::add_product(known, strided(known.topRows(width).transpose()), -1, panel);
    for (Index c = 0; c < width; ++c) {
      for (Index k = 0; k < c; ++k) panel.col(c) -= panel(c, k) * panel.col(k);
      panel.col(c).head(c).setZero();
      panel.col(c) *= 1 / std::sqrt(panel(c, c));
    }
    if (first % 64 == 60) check_interrupt();
  }
  for_ridge_blocks(size, size * size / 6, [&](Index first, Index width) {
    const auto rows = stacked.block(size, first, first + width, size - first);
    auto block = stacked.block(0, first, first + width, width).setZero();
    detail::add_product(rows, strided(rows.bottomRows(width).transpose()), 1, block);
    stacked.block(first, 0, width, first) = block.topRows(first).transpose();
  });
}

/// One round's ridge regression, on donors that are centred and scaled to make its penalty 1.
class RecentRidge {
 public:
  /// `cells` are the donors less their `origins`.
  RecentRidge(const Matrix& cells, const Vector& origins, const Round& round, double decay,
              double penalty)
      : cells_(cells),
        origins_(origins),
        round_(round),
        recency_(round.periods.size()),
        means_(size()),
        factors_(size()),
        rooted_(round.periods.size(), size()),
        stacked_(2 * size(), size()) {
    const Index n = recency_.size();
    for (Index t = 0; t < n; ++t) {
      recency_[t] = std::exp(decay * static_cast<double>(t) / static_cast<double>(n));
    }
    recency_ /= recency_.sum();
    roots_ = recency_.cwiseSqrt();
    const double per_change = penalty / static_cast<double>(std::max<Index>(1, n - 1));
    for_ridge_blocks(size(), 8 * n, [&](Index first, Index width) {
      for (Index j = first; j < first + width; ++j) {
        auto column = rooted_.col(j);
        copy_trained(cells.col(j).data(), column);
        const double cost = per_change * (column.tail(n - 1) - column.head(n - 1)).squaredNorm();
        factors_[j] = cost > 0 ? 1 / std::sqrt(cost) : 0;
        means_[j] = recency_.dot(column);
        column = (column.array() - means_[j]) * factors_[j] * roots_.array();
      }
    });
    for_ridge_blocks(size(), n * size() / 2, [&](Index first, Index width) {
      const Index below = size() - first;
      stacked_.middleCols(first, width).setZero();
      detail::column_products(rooted_.rightCols(below), rooted_.middleCols(first, width),
                              stacked_.block(first, first, below, width));
      for (Index j = first; j < first + width; ++j) ++stacked_(j, j), stacked_(size() + j, j) = 1;
    });
    invert_stacked(stacked_);
  }

  /// Averages each column with its job's prediction.
  void blend_into(Matrix& predictions) const {
    for_ridge_blocks(predictions.cols(), cells_.size(), [&](Index first, Index count) {
      const Index n = recency_.size();
      Matrix weights = Matrix::Zero(size(), count), targets(n, count);
      Vector whole(predictions.rows()), scratch(n), levels(count);
      bool are_left_out = round_.without.cols() > 0;
      for (Index k = 0; k < count; ++k) {
        detail::copy_column(round_.targets, first + k, whole);
        copy_trained(whole.data(), targets.col(k));
        levels[k] = recency_.dot(targets.col(k));
        are_left_out = are_left_out && match(first + k, targets.col(k), scratch, weights.col(k));
      }
      if (!are_left_out) regress(targets, levels, weights);
      detail::Triangle factor;
      scratch.resize(round_.without.cols());
      for (Index k = 0; k < count; ++k) {
        leave_out(first + k, factor, scratch.data(), weights.col(k));
        weights.col(k).array() *= factors_.array();
        auto prediction = predictions.col(first + k).array();
        prediction = (prediction + (levels[k] - means_.dot(weights.col(k)))) / 2;
      }
      detail::add_product(cells_.topRows(predictions.rows()), strided(weights), 0.5,
                          predictions.middleCols(first, count));
    });
  }

 private:
  Index size() const { return cells_.cols(); }
  auto inverse() const { return stacked_.topRows(size()); }

  void copy_trained(const double* series, Eigen::Ref<Vector> out) const {
    const IndexVector& periods = round_.periods;
    if (periods[out.size() - 1] - periods[0] == out.size() - 1) {
      out = Vector::Map(series + periods[0], out.size());
    } else {
      for (Index t = 0; t < out.size(); ++t) out[t] = series[periods[t]];
    }
  }

  /// If a target is the mean of the donors that its job leaves out, those weights fit it exactly.
  /// They differ from the regression's by a part that `leave_out` removes anyway.
  bool match(Index job, const VectorView& target, Vector& rest, Eigen::Ref<Vector> weights) const {
    const Index n = target.size(), first = round_.periods[0];
    if (round_.periods[n - 1] - first != n - 1) return false;
    const double share = 1 / static_cast<double>(round_.without.cols());
    rest = target;
    for (const Index j : round_.without.row(job)) {
      if (factors_[j] == 0) return false;
      rest.array() -= share * (cells_.col(j).segment(first, n).array() + origins_[j]);
      weights[j] = share / factors_[j];
    }
    return rest.squaredNorm() <= 1e-30 * target.squaredNorm();
  }

  /// The weights of the regression on all donors.
  void regress(Matrix& targets, const Vector& levels, Matrix& weights) const {
    for (Index k = 0; k < targets.cols(); ++k) {
      targets.col(k) = (targets.col(k).array() - levels[k]) * roots_.array();
    }
    Matrix products(size(), targets.cols());
    detail::column_products(rooted_, targets, products);
    detail::add_product(inverse(), strided(products), 1, weights.setZero());
  }

  /// With H the inverse, to hold the weights b of a set S at zero takes H·S·(SᵀH·S)⁻¹·b off them
  /// all.
  void leave_out(Index job, detail::Triangle& factor, double* scratch,
                 Eigen::Ref<Vector> weights) const {
    const auto out = round_.without.row(job);
    factor.truncate(0);
    for (Index k = 0; k < out.size(); ++k) {
      auto above = factor.next();
      for (Index i = 0; i < k; ++i) above[i] = stacked_(out[i], out[k]);
      const double own = stacked_(out[k], out[k]);
      if (!factor.push_products(own, 1e-12 * own)) {
        weights.setConstant(std::numeric_limits<double>::quiet_NaN());
        return;
      }
      scratch[k] = weights[out[k]];
    }
    factor.solve_transposed(scratch);
    factor.solve(scratch);
    for (Index k = 0; k < out.size(); ++k) weights -= scratch[k] * inverse().col(out[k]);
    for (const Index j : out) weights[j] = 0;
  }

  const Matrix& cells_;
  const Vector& origins_;
  const Round& round_;
  Vector recency_, roots_, means_, factors_;
  Matrix rooted_, stacked_;
};

}  // namespace

std::vector<Matrix> refit_blend(const Design& donors, const std::vector<Round>& rounds,
                                double decay, double penalty) {
  require(std::abs(decay) <= 500 && penalty > 0, "the decay or the penalty is out of range");
  for (const Round& round : rounds) require(round.basis.cols() == 0, "a blend takes no basis");
  std::vector<Matrix> predictions;
  for (RoundFits& each : refit_constrained(donors, rounds, Constraint::simplex)) {
    predictions.push_back(std::move(each.combined));
  }
  if (rounds.empty()) return predictions;
  Matrix cells = detail::gathered(donors);
  const Vector origins = cells.row(rounds[0].periods[0]);
  for (Index j = 0; j < cells.cols(); ++j) cells.col(j).array() -= origins[j];
  // The longest rounds go first, so that the threads finish together.
  const auto n_rounds = static_cast<Index>(rounds.size());
  const auto cost = static_cast<double>(cells.size() * (cells.cols() + rounds[0].targets.cols()));
  parallel_for(n_rounds, cost / 2, [&](Index task) {
    const Index r = n_rounds - 1 - task;
    RecentRidge(cells, origins, rounds[r], decay, penalty).blend_into(predictions[r]);
  });
  return predictions;
}

}  // namespace panelinfer
