#include "panelinfer/matching.hpp"

#include "binding.hpp"

namespace panelinfer::bindings {
namespace {

const Topic predictor_matching([](py::module_& m) {
  m.def(
      "matched_weights",
      [](const MatrixView& predictors, const MatrixView& outcomes, const MatrixView& importances) {
        return without_gil([&] { return matched_weights(predictors, outcomes, importances); });
      },
      "predictors"_a, "outcomes"_a, "importances"_a);

  m.def(
      "nested_matching",
      [](const MatrixView& predictors, const MatrixView& outcomes, Index max_nodes) {
        auto match = without_gil([&] { return nested_matching(predictors, outcomes, max_nodes); });
        return py::make_tuple(std::move(match.weights), std::move(match.importances),
                              match.lower_bound, match.is_optimal);
      },
      "predictors"_a, "outcomes"_a, "max_nodes"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
