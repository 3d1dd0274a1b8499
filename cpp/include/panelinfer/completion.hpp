/// Nuclear-norm completion of one series beside a panel that is known in full.
#pragma once

#include "panelinfer/types.hpp"

namespace panelinfer {

struct CompletedSeries {
  Vector low_rank;  ///< The series' column of L, in every row.
  Index rank;       ///< Of L.
  Index chosen;     ///< The position of the penalty that was used.
};

/// Minimises ½·‖X − L_x‖² + ½·‖y − fixed·β − L_y‖² + λ·‖L‖, where L = [L_y L_x], ‖L‖ is its nuclear
/// norm, and the second term runs over the increasing rows `periods`. Other rows of y are not read.
///
/// X is given by its left singular vectors `axes` and its falling, positive `singular` values. Of
/// several falling `penalties`, λ is the one that best predicts five blocks of `periods`: a later
/// one must lower the error by a thousandth, and the search ends at the third that does not.
///
/// With L minimised out, the objective is a smooth convex function of the unknown entries of y and
/// of β, which Newton's method minimises. A step needs the spectrum of X with one more column, and
/// takes it from the secular equation, and conjugate gradients solve for the step. Both take time
/// in proportion to the size of the axes.
CompletedSeries complete_series(const MatrixView& axes, const VectorView& singular,
                                const VectorView& y, const MatrixView& fixed,
                                const IndexView& periods, const VectorView& penalties);

}  // namespace panelinfer
