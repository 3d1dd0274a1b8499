#include <algorithm>

#include "subset_records.hpp"

namespace panelinfer::detail {
namespace {

/// A node is a model, some of whose columns are still free to be dropped. With those in falling
/// order of what dropping them costs, child i drops column i and keeps the ones before it for good.
/// So every subset is one node, and the large subtrees are those that lack an important column.
class DroppingSearch {
 public:
  DroppingSearch(SubsetRecords& records, const std::vector<Index>& kept, Index n_free)
      : records_(records), kept_(kept), levels_(static_cast<std::size_t>(n_free) + 1) {}

  void run(const std::vector<Index>& free, const Matrix& inverse, const Vector& coef, double rss) {
    const Index n_free = coef.size();
    Level& root = level(0, n_free);
    for (Index k = 0; k < n_free; ++k) {
      root.ranked[k] = {coef[k] * coef[k] / inverse(k, k), k};
    }
    rank(root, n_free);
    for (Index a = 0; a < n_free; ++a) {
      const Index from = root.ranked[a].position;
      root.columns[a] = free[from];
      root.coef[a] = coef[from];
      root.diagonal[a] = inverse(from, from);
      for (Index b = 0; b < n_free; ++b)
        root.inverse(b, a) = inverse(root.ranked[b].position, from);
    }
    consider(rss, root.columns.data(), n_free);
    visit(0, n_free, 0, rss);
  }

 private:
  struct Ranked {
    double cost;
    Index position;
  };
  /// A node's free columns, most costly to drop first. Nodes of one depth share the storage.
  struct Level {
    std::vector<Ranked> ranked;
    std::vector<Index> columns;
    Vector coef, diagonal, pivot;
    Matrix inverse;
  };

  Level& level(Index depth, Index n_free) {
    Level& at = levels_[depth];
    if (at.coef.size() < n_free) {
      const Index capacity = static_cast<Index>(levels_.size()) - 1 - depth;
      at.ranked.resize(capacity);
      at.columns.resize(capacity);
      at.coef.resize(capacity);
      at.diagonal.resize(capacity);
      at.pivot.resize(capacity);
      at.inverse.resize(capacity, capacity);
    }
    return at;
  }

  /// Insertion sort: a child's order is close to its parent's.
  static void rank(Level& node, Index n_free) {
    Ranked* ranked = node.ranked.data();
    for (Index a = 1; a < n_free; ++a) {
      const Ranked moving = ranked[a];
      Index b = a;
      for (; b > 0 && ranked[b - 1].cost < moving.cost; --b) ranked[b] = ranked[b - 1];
      ranked[b] = moving;
    }
  }

  Index n_kept() const { return static_cast<Index>(kept_.size()); }

  void consider(double rss, const Index* free, Index n_free) {
    const Index size = n_kept() + n_free;
    if (size > records_.max_size() || !(rss < records_.limit(size))) return;
    std::vector<Index> subset = kept_;
    subset.insert(subset.end(), free, free + n_free);
    records_.offer(std::move(subset));
  }

  /// The first `n_needed` free columns are never dropped, and lack their part of the inverse.
  void visit(Index depth, Index n_free, Index n_needed, double rss) {
    const Level& node = levels_[depth];
    const Index base = n_kept(), last = std::min(n_free - 1, records_.max_size() - base);
    kept_.insert(kept_.end(), node.columns.begin(), node.columns.begin() + last + 1);
    // The children that drop the cheapest columns come first, as they hold the good models.
    for (Index i = last; i >= 0; --i) {
      kept_.pop_back();
      const double child_rss = rss + node.ranked[i].cost;
      if (i >= n_needed && child_rss < records_.limit_from(base + i)) {
        drop(depth, i, n_free - i - 1, child_rss);
      }
    }
  }

  void drop(Index depth, Index dropped, Index n_free, double rss) {
    records_.spend(1);
    const Level& parent = levels_[depth];
    const Index first = dropped + 1;
    consider(rss, parent.columns.data() + first, n_free);
    if (n_free == 0) return;

    // The costs in the child need only the diagonal, and most children end here.
    Level& child = level(depth + 1, n_free);
    const double* pivot = parent.inverse.col(dropped).data() + first;
    const double* coef = parent.coef.data() + first;
    const double* diagonal = parent.diagonal.data() + first;
    const double scale = 1 / parent.diagonal[dropped], shift = scale * parent.coef[dropped];
    double* costs = child.pivot.data();
    for (Index k = 0; k < n_free; ++k) {
      const double value = coef[k] - shift * pivot[k];
      costs[k] = value * value / (diagonal[k] - scale * pivot[k] * pivot[k]);
    }
    // Keeping only i more columns means dropping one that costs at least the (i + 1)-th greatest.
    // A column that no model below can afford to drop is kept for good, which raises the size.
    Index n_needed = 0;
    while (true) {
      const double room = records_.limit_from(n_kept() + n_needed) - rss;
      Index count = 0;
      for (Index k = 0; k < n_free; ++k) count += costs[k] < room ? 0 : 1;
      if (count == n_free) return;
      if (count <= n_needed) break;
      n_needed = count;
    }

    for (Index k = 0; k < n_free; ++k) child.ranked[k] = {costs[k], k};
    rank(child, n_free);
    const Ranked* ranked = child.ranked.data();
    double* moved_pivot = child.pivot.data();
    for (Index a = 0; a < n_free; ++a) {
      const Index from = ranked[a].position;
      child.columns[a] = parent.columns[first + from];
      child.coef[a] = coef[from] - shift * pivot[from];
      moved_pivot[a] = pivot[from];
    }
    for (Index a = n_needed; a < n_free; ++a) {
      const double* source = parent.inverse.col(first + ranked[a].position).data() + first;
      const double factor = scale * moved_pivot[a];
      double* target = child.inverse.col(a).data();
      double* mirror = child.inverse.data() + a;
      const Index stride = child.inverse.rows();
      for (Index b = a; b < n_free; ++b) {
        mirror[b * stride] = target[b] = source[ranked[b].position] - factor * moved_pivot[b];
      }
      child.diagonal[a] = target[a];
    }
    records_.spend(n_free * n_free / 256);
    visit(depth + 1, n_free, n_needed, rss);
  }

  SubsetRecords& records_;
  std::vector<Index> kept_;
  std::vector<Level> levels_;
};

}  // namespace

void search_by_dropping(SubsetRecords& records, const std::vector<Index>& kept,
                        const std::vector<Index>& free, const Matrix& inverse, const Vector& coef,
                        double rss) {
  DroppingSearch(records, kept, coef.size()).run(free, inverse, coef, rss);
}

}  // namespace panelinfer::detail
