#include "panelinfer/matching.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "matching_fit.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail::matching {
namespace {

/// The least |u_k| that counts as other than zero.
constexpr double kLeastMargin = 1e-6;
constexpr Index kLeastDiving = 100;

/// Finds the shortest u that meets some conditions, or else those of them that conflict.
class NormalCheck {
 public:
  explicit NormalCheck(const MatrixView& d)
      : n_donors_(d.cols()),
        columns_(d.rows() + 1, 2 * d.cols() + 3 * d.rows()),
        target_(last_axis(d.rows() + 1)),
        fit_(d.rows() + 1) {
    columns_.topLeftCorner(d.rows(), n_donors_) = d;
    columns_.bottomRows(1).setOnes();
  }

  /// Whether some u meets the first `count` conditions.
  bool holds(const Conditions& conditions, size_t count) {
    Index end = n_donors_;
    for (size_t c = 0; c < count; ++c) {
      const auto [index, sign, margin] = conditions[c];
      auto column = columns_.col(end++);
      if (sign == 0) {
        column = -columns_.col(index);
      } else {
        column = margin * target_;
        column[index] = sign;
      }
    }
    fit_.solve(columns_.leftCols(end), target_);
    // A conflict over a margin has large coefficients, and so large rounding errors.
    return fit_.residual().norm() > std::max(kZero, 1e-14 * fit_.coefficients().sum());
  }

  Vector shortest() const {
    return -fit_.residual().head(target_.size() - 1) / fit_.residual().squaredNorm();
  }

  /// After a failure, the positions of the conditions to blame from `first` on, in order.
  std::vector<size_t> conflict(size_t first) const {
    std::vector<size_t> blamed;
    for (const Index j : fit_.active()) {
      if (j >= n_donors_ + static_cast<Index>(first)) blamed.push_back(j - n_donors_);
    }
    std::sort(blamed.begin(), blamed.end());
    return blamed;
  }

 private:
  Index n_donors_;
  Matrix columns_;
  Vector target_;
  NonnegativeFit fit_;
};

struct Node {
  Conditions imposed;
  Indices dropped;
  double bound = 0;
  Index order = 0;
  bool is_exact = false;
  Indices active = {}, support = {};
  Vector weights = {};

  /// The heap's top has the lowest bound. The newest of equals goes first, to reach a leaf.
  bool operator<(const Node& other) const {
    return std::tie(other.bound, order) < std::tie(bound, other.order);
  }
};

class Search {
 public:
  Search(const Matrix& d, const Matrix& z)
      : d_(d), worst_(z.colwise().squaredNorm().maxCoeff()), loss_(d, z), check_(d) {}

  NestedMatch run(Index max_nodes) {
    open({}, {});
    for (Index nodes = 0; !heap_.empty();) {
      if (!heap_.front().is_exact && nodes++ == max_nodes) return dive(max_nodes);
      Node node = pop(heap_);
      if (settle(node)) return {weights_, importances_, node.bound, true};
    }
    throw ConvergenceError("the search for the predictors' importances found no solution");
  }

 private:
  static Node pop(std::vector<Node>& heap) {
    std::pop_heap(heap.begin(), heap.end());
    Node node = std::move(heap.back());
    heap.pop_back();
    return node;
  }

  /// Keeps the node's weights as the answer and returns true, or else queues what follows from it.
  bool settle(const Node& node) {
    check_interrupt();
    const Vector imbalance = columns_at(d_, node.support) * node.weights;
    const Conditions conditions = conditions_of(node, imbalance);
    if (!check_.holds(conditions, conditions.size())) {
      branch(node, conditions);
    } else if (!node.is_exact) {
      reopen_exactly(node);
    } else {
      weights_ = spread(node.weights, node.support, d_.cols());
      importances_ = importances_of(weights_, imbalance, conditions);
      return true;
    }
    return false;
  }

  /// Past the budget: from each of the lowest open nodes, follow the best child down to a leaf.
  /// Many such dives find better weights than a few searches that backtrack.
  NestedMatch dive(Index max_nodes) {
    std::vector<Node> starts = std::move(heap_);
    const double bound = starts.front().bound;
    double best = kNoFit;
    for (Index nodes = 0; !starts.empty() && nodes < max_nodes / 2 + kLeastDiving;) {
      for (heap_.assign(1, pop(starts)); !heap_.empty() && heap_.front().bound < best; ++nodes) {
        const Node node = pop(heap_);
        heap_.clear();
        if (settle(node)) best = node.bound;
      }
    }
    return {weights_, importances_, bound, false};
  }

  void open(Node node, const Indices& start) {
    loss_.require_signs(node.imposed);
    node.bound = loss_.relax(start, node.dropped);
    push(std::move(node));
  }

  void reopen_exactly(Node node) {
    loss_.require_signs(node.imposed);
    loss_.relax(node.active, node.dropped);
    const double loss = loss_.tighten(node.dropped);
    // A rise that is next to nothing must not send the node behind all that tie with it.
    if (!(loss <= node.bound * (1 + 1e-8) + 1e-18)) node.bound = loss;
    node.is_exact = true;
    push(std::move(node));
  }

  /// Queues the node with the latest fit. A loss above every donor's own means that it has none.
  void push(Node node) {
    if (!(node.bound <= 2 * worst_ + kZero)) return;
    if (node.bound < 1e-20) node.bound = 0;
    const Vector weights = loss_.weights();
    node.active = loss_.active();
    node.support.clear();
    for (const Index j : node.active) {
      if (j < d_.cols() && weights[j] > 1e-12) node.support.push_back(j);
    }
    node.weights = weights(node.support);
    node.order = ++n_opened_;
    heap_.push_back(std::move(node));
    std::push_heap(heap_.begin(), heap_.end());
  }

  /// The node's own conditions, and then those that its weights add, the largest first. Margins
  /// come last: without them, donors that tie on one predictor would let v ignore the others.
  Conditions conditions_of(const Node& node, const Vector& imbalance) const {
    std::vector<std::pair<double, Condition>> added;
    const auto add = [&](double priority, Condition condition) {
      const auto implies = [&](const Condition& c) {
        return c.index == condition.index && c.sign == condition.sign &&
               c.margin >= condition.margin;
      };
      if (std::none_of(node.imposed.begin(), node.imposed.end(), implies) &&
          !opposes(node.imposed, condition)) {
        added.emplace_back(priority, condition);
      }
    };
    for (Index k = 0; k < node.weights.size(); ++k) add(node.weights[k], {node.support[k], 0});
    for (Index k = 0; k < imbalance.size(); ++k) {
      const double size = std::abs(imbalance[k]);
      if (size <= kZero) continue;
      const int sign = imbalance[k] > 0 ? 1 : -1;
      add(size, {k, sign});
      add(0, {k, sign, kLeastMargin});
    }
    std::stable_sort(added.begin(), added.end(),
                     [](const auto& a, const auto& b) { return a.first > b.first; });
    Conditions conditions = node.imposed;
    for (const auto& each : added) conditions.push_back(each.second);
    return conditions;
  }

  /// Each new condition in the conflict of the shortest failing prefix makes a child, which
  /// negates it and imposes the earlier ones.
  void branch(const Node& node, const Conditions& conditions) {
    const size_t n_imposed = node.imposed.size();
    auto conflict = check_.conflict(n_imposed);
    for (size_t least = n_imposed; !conflict.empty() && least <= conflict.back();) {
      const size_t count = (least + conflict.back() + 1) / 2;
      if (check_.holds(conditions, count)) {
        least = count + 1;
      } else {
        conflict = check_.conflict(n_imposed);
      }
    }
    Conditions imposed = node.imposed;
    for (const size_t c : conflict) {
      const Condition& condition = conditions[c];
      Node child{imposed, node.dropped};
      if (condition.sign == 0) {
        child.dropped.push_back(condition.index);
      } else {
        child.imposed.push_back({condition.index, -condition.sign});
      }
      open(std::move(child), node.active);
      imposed.push_back(condition);
    }
  }

  /// v = u / r. It is not unique: this u is the shortest that keeps clear of zero.
  Vector importances_of(const Vector& weights, const Vector& imbalance, const Conditions& met) {
    for (const double margin : {1e-2, 1e-4, kLeastMargin}) {
      Conditions needed;
      for (const auto& [index, sign, least] : met) {
        if (sign == 0 ? weights[index] > 0 : least > 0 && std::abs(imbalance[index]) > kZero) {
          needed.push_back({index, sign, margin});
        }
      }
      if (check_.holds(needed, needed.size())) break;
    }
    const Vector v =
        check_.shortest().array().abs().max(kZero) / imbalance.array().abs().max(kZero);
    return v / v.sum();
  }

  Matrix d_;
  double worst_;
  LossFit loss_;
  NormalCheck check_;
  std::vector<Node> heap_;
  Index n_opened_ = 0;
  Vector weights_, importances_;
};

}  // namespace
}  // namespace panelinfer::detail::matching

namespace panelinfer {

NestedMatch nested_matching(const MatrixView& predictors, const MatrixView& outcomes,
                            Index max_nodes) {
  namespace matching = detail::matching;
  matching::check_shapes(predictors, outcomes);
  require(max_nodes > 0, "max_nodes must be positive");
  matching::NormalCheck check(predictors);
  if (!check.holds({}, 0)) {
    // Exact balance is possible, so all importances give the same weights.
    const Vector equal = Vector::Constant(predictors.rows(), 1.0 / predictors.rows());
    const Vector weights = matched_weights(predictors, outcomes, equal);
    return {weights, equal, (outcomes * weights).squaredNorm(), true};
  }
  // A donor that cannot be tight gets no weight, and its own constraint on u never binds.
  matching::Indices sunny;
  for (Index j = 0; j < predictors.cols(); ++j) {
    check_interrupt();
    if (check.holds({{j, 0}}, 1)) sunny.push_back(j);
  }
  if (sunny.empty()) throw ConvergenceError("no donor faces the treated unit's predictors");
  const Matrix z = matching::columns_at(outcomes, sunny);
  const double size = matching::size_of(z);
  NestedMatch match =
      matching::Search(matching::columns_at(predictors, sunny), z / size).run(max_nodes);
  if (match.weights.size() > 0)
    match.weights = matching::spread(match.weights, sunny, predictors.cols());
  match.lower_bound *= size * size;
  return match;
}

}  // namespace panelinfer
