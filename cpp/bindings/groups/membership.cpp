#include "panelinfer/membership.hpp"

#include <string>
#include <tuple>

#include "binding.hpp"

namespace panelinfer::bindings {
namespace {

using GroupModelFields =
    std::tuple<Array, std::vector<Array>, Matrix, Matrix, bool, bool, Vector, IndexVector, Vector>;
using MembershipTestFields = std::tuple<std::string, double, double, double>;

/// The fields must outlive the model.
GroupModel group_model_from(const GroupModelFields& fields) {
  const auto& [outcome, covariates, time_effects, slopes, unit_effects, jackknife, rho, averaged_in,
               sizes] = fields;
  GroupModel model{view(outcome), {},  time_effects, slopes, unit_effects,
                   jackknife,     rho, averaged_in,  sizes};
  for (const Array& covariate : covariates) model.covariates.push_back(view(covariate));
  return model;
}

MembershipTest membership_test_from(const MembershipTestFields& fields) {
  const auto& [name, df, factor, regularization] = fields;
  require(name == "sns" || name == "max" || name == "qlr", "method must be sns, max or qlr");
  const auto method = name == "sns"   ? MembershipMethod::kSns
                      : name == "max" ? MembershipMethod::kMax
                                      : MembershipMethod::kQlr;
  return {method, df, factor, regularization};
}

/// Calls `kernel` on the model and test that the tuples describe.
template <auto kernel, typename... Rest>
auto call_with_test(const GroupModelFields& model_fields, const MembershipTestFields& test_fields,
                    const Rest&... rest) {
  const GroupModel model = group_model_from(model_fields);
  const MembershipTest test = membership_test_from(test_fields);
  return without_gil([&] { return kernel(model, test, rest...); });
}

template <auto kernel, typename... Rest>
auto call_with_model(const GroupModelFields& model_fields, const Rest&... rest) {
  const GroupModel model = group_model_from(model_fields);
  return without_gil([&] { return kernel(model, rest...); });
}

const Topic membership([](py::module_& m) {
  m.def("membership_included", call_with_test<membership_included, double, IndexView>, "model"_a,
        "test"_a, "tail"_a, "own"_a);
  m.def("membership_statistics", call_with_test<membership_statistics>, "model"_a, "test"_a);
  m.def("membership_pvalues", call_with_test<membership_pvalues>, "model"_a, "test"_a);
  m.def("membership_margins", call_with_model<membership_margins, IndexView>, "model"_a, "own"_a);
  m.def("membership_autocorrelations", call_with_model<membership_autocorrelations, IndexView>,
        "model"_a, "own"_a);
  m.def("membership_moments", call_with_model<membership_moments>, "model"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
