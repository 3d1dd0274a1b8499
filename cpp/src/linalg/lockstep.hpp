/// Runs many solvers on one design, so that they share their passes over it.
#pragma once

#include <functional>
#include <memory>

#include "panelinfer/design.hpp"
#include "rounded_design.hpp"

namespace panelinfer::detail {

struct Lockstep {
  const Design& design;
  /// If given, it serves the passes of solvers whose slack allows.
  const RoundedDesign* rounded;
  /// The most solvers that one thread advances together.
  Index width;
  /// Makes the solver of a target, and takes its result. Both are called from several threads.
  std::function<std::unique_ptr<ProbingSolver>(Index)> start;
  std::function<void(Index, const ProbingSolver&)> finish;

  /// Solves each target in [0, n_targets). One whose solver fails is never finished.
  void run(Index n_targets) const;
};

}  // namespace panelinfer::detail
