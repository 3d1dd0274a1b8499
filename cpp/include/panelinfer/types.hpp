/// Array types and errors shared by every kernel.
#pragma once

#include <Eigen/Core>
#include <stdexcept>

// The C++ library's build writes this header, which refuses an Eigen other than its own.
#if __has_include("panelinfer/built_with.hpp")
#include "panelinfer/built_with.hpp"
#endif

namespace panelinfer {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using IndexVector = Eigen::Matrix<Index, Eigen::Dynamic, 1>;
using IndexMatrix = Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

using VectorView = Eigen::Ref<const Vector>;
using IndexView = Eigen::Ref<const IndexVector>;
/// Contiguous columns. An argument laid out otherwise is copied.
using MatrixView = Eigen::Ref<const Matrix>;
/// Any layout, never copied: for inputs that may fill most of memory.
using StridedView = Eigen::Map<const Matrix, 0, Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>>;

/// A solver could not meet its optimality conditions.
struct ConvergenceError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Throws std::invalid_argument unless `condition` holds.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

/// Views a row-major or column-major Eigen matrix, map or block in place.
template <typename Dense>
StridedView strided(const Dense& x) {
  return {x.data(), x.rows(), x.cols(), {x.colStride(), x.rowStride()}};
}

}  // namespace panelinfer
