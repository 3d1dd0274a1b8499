#include "panelinfer/grouping.hpp"

#include "binding.hpp"

namespace panelinfer::bindings {
namespace {

GroupingProblem grouping_problem(const std::vector<Array>& series, const Array& basis,
                                 bool time_effects, bool unit_effects) {
  GroupingProblem problem{{}, view(basis), time_effects, unit_effects};
  for (const Array& x : series) problem.series.push_back(view(x));
  return problem;
}

const Topic grouping_topic([](py::module_& m) {
  m.def(
      "group_moments",
      [](const std::vector<Array>& series, const Array& basis, bool time_effects, bool unit_effects,
         const IndexView& assignment, Index n_groups) {
        const auto problem = grouping_problem(series, basis, time_effects, unit_effects);
        auto moments = without_gil([&] { return group_moments(problem, assignment, n_groups); });
        const Index variables = problem.basis.rows();
        return py::make_tuple(
            moments.counts,
            Array({n_groups, variables, moments.means.rows() / variables}, moments.means.data()),
            Array({moments.scatter.cols() / variables, variables, variables},
                  moments.scatter.data()),
            moments.squares);
      },
      "series"_a, "basis"_a, "time_effects"_a, "unit_effects"_a, "assignment"_a, "n_groups"_a);

  m.def(
      "search_groups",
      [](const std::vector<Array>& series, const Array& basis, bool time_effects, bool unit_effects,
         Index n_groups,
         const py::array_t<double, py::array::c_style | py::array::forcecast>& draws,
         Index patience) {
        const auto problem = grouping_problem(series, basis, time_effects, unit_effects);
        require(draws.ndim() == 3, "draws must be starts × steps × (variables + 1)");
        const Index n_starts = draws.shape(0);
        const auto steps = Matrix::Map(draws.data(), draws.shape(2), n_starts * draws.shape(1));
        const auto found = without_gil(
            [&] { return search_groups(problem, n_groups, steps, n_starts, patience); });
        const Index n_units = problem.series.front().cols();
        py::array_t<Index> assignments({n_starts, n_units});
        Vector objectives(n_starts);
        Index start = 0;
        for (const Partition& partition : found) {
          IndexVector::Map(assignments.mutable_data(start), n_units) = partition.assignment;
          objectives(start++) = partition.objective;
        }
        return py::make_tuple(assignments, objectives);
      },
      "series"_a, "basis"_a, "time_effects"_a, "unit_effects"_a, "n_groups"_a, "draws"_a,
      "patience"_a);

  m.def(
      "refine_groups",
      [](const std::vector<Array>& series, const Array& basis, bool time_effects, bool unit_effects,
         const MatrixView& effects, const MatrixView& weights) {
        const auto problem = grouping_problem(series, basis, time_effects, unit_effects);
        auto found = without_gil([&] { return refine_groups(problem, effects, weights); });
        return py::make_tuple(std::move(found.assignment), found.objective);
      },
      "series"_a, "basis"_a, "time_effects"_a, "unit_effects"_a, "effects"_a, "weights"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
