/// From Python's Design tuple to the C++ class.
#pragma once

#include <optional>
#include <string>
#include <tuple>

#include "binding.hpp"
#include "panelinfer/design.hpp"
#include "panelinfer/lasso.hpp"
#include "panelinfer/simplex.hpp"

namespace panelinfer::bindings {

/// (matrix, rows, columns, basis)
using DesignTuple =
    std::tuple<Array, std::optional<IndexVector>, std::optional<IndexVector>, Matrix>;

/// Takes over the tuple's indices and basis. The tuple must outlive the design.
inline Design to_design(DesignTuple& design) {
  auto& [matrix, rows, columns, basis] = design;
  require((!rows || rows->size() > 0) && (!columns || columns->size() > 0),
          "the design must not be empty");
  return {view(matrix), rows ? std::move(*rows) : IndexVector(),
          columns ? std::move(*columns) : IndexVector(), std::move(basis)};
}

inline Constraint to_constraint(const std::string& name) {
  if (name == "simplex") return Constraint::simplex;
  if (name == "nonnegative") return Constraint::nonnegative;
  require(name == "l1_ball", "unknown constraint");
  return Constraint::l1_ball;
}

inline LassoMethod to_lasso_method(const std::string& name) {
  require(name == "auto" || name == "coordinate_descent", "unknown solver");
  return name == "auto" ? LassoMethod::fastest : LassoMethod::coordinate_descent;
}

}  // namespace panelinfer::bindings
