/// Best-subset least squares.
#pragma once

#include <vector>

#include "panelinfer/design.hpp"

namespace panelinfer {

struct SubsetSearch {
  /// Entry s holds the increasing columns of the best subset of size s that was found,
  std::vector<std::vector<Index>> subsets;
  /// and its residual sum of squares: infinite if there is none.
  Vector rss;
  /// False if the budget ran out, and then nothing is proven.
  bool finished = true;
};

/// Finds the subset of columns that minimises log RSS + charges[size], for sizes from 1 to
/// charges.size() − 1. With `each_size` it finds the least RSS of every such size instead. Only
/// independent columns form a subset, and an RSS that is rounding error counts as 1e-24·‖y‖².
///
/// The search is an exact branch and bound that drops one column at a time (Furnival and Wilson
/// 1974), with the columns reordered at every node. Updating the inverse Gram matrix gives the cost
/// of dropping each column, and dropping m columns costs at least the m-th least of those, which
/// bounds every size separately. Columns that would make that matrix ill-conditioned, as when they
/// outnumber the rows, are branched on first, by orthogonalisation; where no bound can hold yet, a
/// small branch has all its subsets listed. `max_nodes` limits the work.
SubsetSearch best_subsets(const Design& x, const VectorView& y, const VectorView& charges,
                          bool each_size, Index max_nodes);

}  // namespace panelinfer
