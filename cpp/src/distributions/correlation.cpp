#include "panelinfer/correlation.hpp"

#include <cmath>

namespace panelinfer {
namespace {

constexpr double kCorrelationRounding = 1e-10;

/// Whether every eigenvalue exceeds `floor`: just then does elimination meet only positive pivots.
bool eigenvalues_exceed(const MatrixView& corr, double floor) {
  Matrix rest = corr;
  rest.diagonal().array() -= floor;
  for (Index k = 0; k < rest.rows(); ++k) {
    if (!(rest(k, k) > 0)) return false;
    for (Index j = k + 1; j < rest.rows(); ++j) {
      rest.col(j) -= rest(j, k) / rest(k, k) * rest.col(k);
    }
  }
  return true;
}

}  // namespace

CorrelationFault correlation_fault(const MatrixView& corr) {
  require(corr.rows() == corr.cols(), "corr must be square");
  if (!((corr.diagonal().array() - 1).abs() <= kCorrelationRounding).all()) {
    return CorrelationFault::kDiagonal;
  }
  if (!((corr - corr.transpose()).array().abs() <= kCorrelationRounding).all()) {
    return CorrelationFault::kAsymmetric;
  }
  if (eigenvalues_exceed(corr, kCorrelationRounding)) return CorrelationFault::kNone;
  return eigenvalues_exceed(corr, -kCorrelationRounding) ? CorrelationFault::kSingular
                                                         : CorrelationFault::kIndefinite;
}

}  // namespace panelinfer
