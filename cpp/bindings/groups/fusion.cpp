#include "panelinfer/fusion.hpp"

#include "binding.hpp"

namespace panelinfer::bindings {
namespace {

/// A row a unit: transposed, it is the kernel's layout without a copy.
using FusionRows =
    Eigen::Ref<const Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>>;

const Topic fusion_topic([](py::module_& m) {
  m.def(
      "fusion_profile",
      [](const FusionRows& slopes, const FusionRows& curvatures, const FusionRows& axes,
         const VectorView& pulls, const VectorView& centre) {
        auto profile = without_gil([&] {
          return fusion_profile(slopes.transpose(), curvatures.transpose(), axes.transpose(), pulls,
                                centre);
        });
        return py::make_tuple(std::move(profile.distances), profile.value, profile.gradient,
                              profile.hessian);
      },
      "slopes"_a, "curvatures"_a, "axes"_a, "pulls"_a, "centre"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
