/// One design, fitted to one target after another.
#pragma once

#include <memory>

#include "panelinfer/averaging.hpp"
#include "panelinfer/many.hpp"

namespace panelinfer {

namespace detail {
class SharedProducts;
}

struct RepeatedFit {
  /// Not `solved` if rounding could have changed the answer, or the products cannot give it. The
  /// solver on the data then can.
  SparseFit fit;
  Vector residuals;
};

/// A design's inner products, for a search whose next target depends on the last fit. Targets that
/// are known together are better given to refit.hpp, whose solvers these are.
class RepeatedFits {
 public:
  /// Copies the design, unless it has too many columns for their products to pay.
  explicit RepeatedFits(const Design& x);

  /// What forward_many, lasso_many and nested_average give for y.
  RepeatedFit forward(const VectorView& y, const VectorView& hurdles) const;
  RepeatedFit lasso(const VectorView& y, const LassoSettings& settings, const VectorView& charges,
                    double floor) const;
  RepeatedFit average(const VectorView& y, const AveragingSettings& settings) const;

 private:
  template <typename Solve>
  RepeatedFit fit(const VectorView& y, const Solve& solve) const;

  Index n_rows_, n_columns_, n_fixed_;
  std::shared_ptr<detail::SharedProducts> products_;
};

}  // namespace panelinfer
