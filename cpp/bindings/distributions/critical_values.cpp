#include <algorithm>
#include <optional>
#include <utility>

#include "binding.hpp"
#include "panelinfer/correlation.hpp"
#include "panelinfer/max_distribution.hpp"
#include "panelinfer/qlr.hpp"

namespace panelinfer::bindings {
namespace {

using MatrixStack = py::array_t<double, py::array::c_style | py::array::forcecast>;

/// Calls `fill(matrix, index, answer)` for each symmetric matrix of a stack, where `answer` is that
/// matrix's column of the result. `cost` is for a task: one large matrix, or 64 small ones.
template <typename Fill>
Matrix for_each_matrix(const MatrixStack& stack, Index answer_size, double cost, const Fill& fill) {
  require(stack.ndim() == 3 && stack.shape(1) == stack.shape(2), "expected square matrices");
  const Index count = stack.shape(0), dim = stack.shape(1), batch = dim <= 3 ? 64 : 1;
  const double* data = stack.data();
  Matrix answers(answer_size, count);
  without_gil([&] {
    parallel_for((count + batch - 1) / batch, cost, [&](Index task) {
      for (Index i = task * batch; i < std::min(count, (task + 1) * batch); ++i) {
        fill(Eigen::Map<const Matrix>(data + i * dim * dim, dim, dim), i, answers.col(i).data());
      }
    });
  });
  return answers;
}

/// `function(matrix, value, law)` for each matrix of a stack and its entry of `values`.
template <double (*function)(const MatrixView&, double, const Student&)>
Vector map_over_stack(const MatrixStack& corr, const VectorView& values, double df) {
  require(corr.ndim() == 3 && corr.shape(0) == values.size(), "expected a value for each matrix");
  const Student law(df);
  const auto fill = [&](const MatrixView& matrix, Index i, double* answer) {
    *answer = function(matrix, values[i], law);
  };
  return for_each_matrix(corr, 1, 1e6, fill).transpose();
}

double qlr_quantile_of(const MatrixView& corr, double tail, const Student& law) {
  return chibar_quantile(chibar_weights(corr), tail, law);
}

Matrix chibar_weights_of_stack(const MatrixStack& corr) {
  require(corr.ndim() == 3, "expected square matrices");
  const Index size = corr.shape(1) + 1;
  const auto fill = [&](const MatrixView& matrix, Index, double* answer) {
    Eigen::Map<Vector>(answer, size) = chibar_weights(matrix);
  };
  return for_each_matrix(corr, size, 1e5, fill).transpose();
}

std::optional<std::pair<Index, int>> first_correlation_fault(const MatrixStack& corr,
                                                             bool allow_singular) {
  const auto fill = [&](const MatrixView& matrix, Index, double* answer) {
    const CorrelationFault fault = correlation_fault(matrix);
    *answer = allow_singular && fault == CorrelationFault::kSingular ? 0 : static_cast<int>(fault);
  };
  const Matrix faults = for_each_matrix(corr, 1, 1e4, fill);
  for (Index i = 0; i < faults.size(); ++i) {
    if (faults(i) != 0) return std::pair{i, static_cast<int>(faults(i))};
  }
  return std::nullopt;
}

const Topic critical_values([](py::module_& m) {
  m.def("first_correlation_fault", first_correlation_fault, "corr"_a, "allow_singular"_a);
  m.def("max_tail", map_over_stack<max_tail>, "corr"_a, "x"_a, "df"_a);
  m.def("max_quantile", map_over_stack<max_quantile>, "corr"_a, "tail"_a, "df"_a);
  m.def("qlr_quantile", map_over_stack<qlr_quantile_of>, "corr"_a, "tail"_a, "df"_a);
  m.def("chibar_weights", chibar_weights_of_stack, "corr"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
