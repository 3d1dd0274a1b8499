/// A lasso path and the rule that picks a solution on it, as Python passes them.
#pragma once

#include "design.hpp"
#include "panelinfer/refit.hpp"

namespace panelinfer::bindings {

/// (penalties, relative, weights, l1_ratio, solver, charges, floors)
using LassoChoiceTuple =
    std::tuple<Vector, bool, std::optional<Vector>, double, std::string, Vector, Vector>;

inline LassoChoice to_lasso_choice(const LassoChoiceTuple& choice) {
  const auto& [penalties, relative, weights, l1_ratio, solver, charges, floors] = choice;
  const LassoSettings settings{penalties, relative,           weights.value_or(Vector()),
                               l1_ratio,  charges.size() - 1, to_lasso_method(solver)};
  return {settings, charges, floors};
}

}  // namespace panelinfer::bindings
