#include <cmath>

#include "linalg/combinations.hpp"
#include "linalg/positive_inverse.hpp"
#include "linalg/products.hpp"
#include "panelinfer/parallel.hpp"
#include "panelinfer/refit.hpp"
#include "shared_products.hpp"

namespace panelinfer {
namespace {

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
        inverse_(size()) {
    const Index n = recency_.size();
    for (Index t = 0; t < n; ++t) {
      recency_[t] = std::exp(decay * static_cast<double>(t) / static_cast<double>(n));
    }
    recency_ /= recency_.sum();
    roots_ = recency_.cwiseSqrt();
    const double per_change = penalty / static_cast<double>(std::max<Index>(1, n - 1));
    detail::for_blocks(size(), 8 * n, [&](Index first, Index width) {
      for (Index j = first; j < first + width; ++j) {
        auto column = rooted_.col(j);
        copy_trained(cells.col(j).data(), column);
        const double cost = per_change * (column.tail(n - 1) - column.head(n - 1)).squaredNorm();
        factors_[j] = cost > 0 ? 1 / std::sqrt(cost) : 0;
        means_[j] = recency_.dot(column);
        column = (column.array() - means_[j]) * factors_[j] * roots_.array();
      }
    });
    detail::for_blocks(size(), n * size() / 2, [&](Index first, Index width) {
      const Index below = size() - first;
      detail::column_products(rooted_.rightCols(below), rooted_.middleCols(first, width),
                              inverse_.matrix().block(first, first, below, width));
      for (Index j = first; j < first + width; ++j) ++inverse_.matrix()(j, j);
    });
    inverse_.invert();
  }

  /// Averages each column with its job's prediction.
  void blend_into(Matrix& predictions) const {
    detail::for_blocks(predictions.cols(), cells_.size(), [&](Index first, Index count) {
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
      const Index n_out = round_.without.cols();
      for (Index k = 0; k < count; ++k) {
        inverse_.hold_at_zero(round_.without.data() + (first + k) * n_out, n_out, factor,
                              weights.col(k));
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

  void copy_trained(const double* series, Eigen::Ref<Vector> out) const {
    const IndexVector& periods = round_.periods;
    if (periods[out.size() - 1] - periods[0] == out.size() - 1) {
      out = Vector::Map(series + periods[0], out.size());
    } else {
      for (Index t = 0; t < out.size(); ++t) out[t] = series[periods[t]];
    }
  }

  /// If a target is the mean of the donors that its job leaves out, those weights fit it exactly.
  /// They differ from the regression's by a part that leaving them out removes anyway.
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
    detail::add_product(inverse_.matrix(), strided(products), 1, weights.setZero());
  }

  const Matrix& cells_;
  const Vector& origins_;
  const Round& round_;
  Vector recency_, roots_, means_, factors_;
  Matrix rooted_;
  detail::PositiveInverse inverse_;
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
