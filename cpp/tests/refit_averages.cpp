// Averaging in the refit engine. Each column is fitted from the others.

#include <utility>

#include "driver.hpp"
#include "panelinfer/refit.hpp"

namespace panelinfer::tests {
namespace {

void check_averages(const StridedView& data, bool is_valid, const AveragingSettings& settings) {
  const Index n = data.rows() - 1, size = data.cols();
  const IndexVector times = IndexVector::LinSpaced(n + 1, 0, n), periods = times.head(n);
  const IndexVector units = IndexVector::LinSpaced(size, 0, size - 1);
  const Matrix basis = Matrix::Constant(n, 1, 1 / std::sqrt(static_cast<double>(n)));
  const Design donors(data, false);
  const std::vector<RoundFits> found =
      refit_averages(donors, {{periods, basis, data, units}}, times, {settings});
  if (!is_valid) return;
  const Design others = donors.on_rows(periods, basis).on_columns(units.tail(size - 1));
  const Vector y = data.col(0).head(n);
  const NestedAverage alone = nested_average(others, y, periods, settings);
  Vector combined = Vector::Zero(n + 1);
  for (Index k = 0; k < alone.order.size(); ++k) {
    combined += alone.coef[k] * data.col(alone.order[k] + 1);
  }
  CHECK((found[0].combined.col(0) - combined).norm() <= 1e-8 * y.norm());
  const double rss = others.projected(y - combined.head(n)).squaredNorm();
  CHECK(std::abs(found[0].fits[0].rss - rss) <= 1e-8 * y.squaredNorm());
}

const Test refitted_averages("refit_averages", [] {
  for (const auto& shape : {std::pair<Index, Index>{2, 5}, {23, 7}, {13, 30}}) {
    for_each_input(shape.first, shape.second, [](const StridedView& data, bool is_valid) {
      check_averages(data, is_valid, {ColumnOrder::correlation, AveragingCriterion::mallows, 7, 1});
      check_averages(data, is_valid, {ColumnOrder::given, AveragingCriterion::equal, 0, 1});
      check_averages(data, is_valid, {ColumnOrder::forward, AveragingCriterion::leave_h_out, 3, 2});
    });
  }
});

}  // namespace
}  // namespace panelinfer::tests
