/// Whether a square matrix is a correlation matrix, to within 1e-10.
#pragma once

#include "panelinfer/types.hpp"

namespace panelinfer {

/// The first fault found, in this order.
enum class CorrelationFault { kNone, kDiagonal, kAsymmetric, kIndefinite, kSingular };

CorrelationFault correlation_fault(const MatrixView& corr);

}  // namespace panelinfer
