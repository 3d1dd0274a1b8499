/// Weighted sums of columns, with a tile of the result in registers and nothing repacked.
#pragma once

#include <functional>
#include <vector>

#include "panelinfer/types.hpp"

namespace panelinfer::detail {

/// out += factor·x·weights. Unlike Eigen's product it is quick for small and narrow matrices too.
void add_product(const MatrixView& x, const StridedView& weights, double factor,
                 Eigen::Ref<Matrix> out);

/// Calls body(first, count) on threads, for blocks of `size` columns that cost so much each. A
/// block is a whole number of tiles, and stays in the cache while other columns stream past.
void for_blocks(Index size, Index cost, const std::function<void(Index, Index)>& body);

/// out = Σ weights[k]·(column chosen[k] of x), in the first `n_rows` rows.
void combine_chosen(const Matrix& x, Index n_rows, const std::vector<Index>& chosen,
                    const double* weights, double* out);

/// The reverse: out[k] = the product of column chosen[k] with a vector of `n_rows` values.
void chosen_products(const Matrix& x, Index n_rows, const std::vector<Index>& chosen,
                     const double* vector, double* out);

}  // namespace panelinfer::detail
