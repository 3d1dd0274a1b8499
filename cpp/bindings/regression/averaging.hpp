/// The settings of nested averaging, as Python passes them.
#pragma once

#include <string>
#include <tuple>

#include "panelinfer/averaging.hpp"

namespace panelinfer::bindings {

/// (order, criterion, max_columns, horizon)
using AveragingTuple = std::tuple<std::string, std::string, Index, Index>;

inline AveragingSettings to_averaging_settings(const AveragingTuple& settings) {
  const auto& [order, criterion, max_columns, horizon] = settings;
  require(order == "given" || order == "correlation" || order == "forward", "unknown order");
  require(criterion == "mallows" || criterion == "leave_h_out" || criterion == "equal",
          "unknown criterion");
  AveragingSettings result{ColumnOrder::given, AveragingCriterion::equal, max_columns, horizon};
  if (order == "correlation") result.order = ColumnOrder::correlation;
  if (order == "forward") result.order = ColumnOrder::forward;
  if (criterion == "mallows") result.criterion = AveragingCriterion::mallows;
  if (criterion == "leave_h_out") result.criterion = AveragingCriterion::leave_h_out;
  return result;
}

}  // namespace panelinfer::bindings
