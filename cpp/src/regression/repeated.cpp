#include "panelinfer/repeated.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "linalg/products.hpp"
#include "shared_averaging.hpp"
#include "shared_products.hpp"

namespace panelinfer {

RepeatedFits::RepeatedFits(const Design& x)
    : n_rows_(x.rows()), n_columns_(x.cols()), n_fixed_(x.basis().cols()) {
  const IndexVector rows = IndexVector::LinSpaced(n_rows_, 0, n_rows_ - 1);
  const Design cells = x.on_rows(rows, Matrix(n_rows_, 0));
  if (n_columns_ > std::max<Index>(256, 2 * n_rows_) ||
      !detail::SharedProducts::fits_in_memory(cells)) {
    return;
  }
  const bool has_intercept =
      n_fixed_ > 0 && x.basis().col(0).isApproxToConstant(x.basis()(0, 0), 1e-14);
  products_ = std::make_shared<detail::SharedProducts>(cells, false, has_intercept, n_rows_);
  products_->train(rows, x.basis());
  if (!products_->is_usable()) products_.reset();
}

template <typename Solve>
RepeatedFit RepeatedFits::fit(const VectorView& y, const Solve& solve) const {
  require(y.size() == n_rows_, "y needs a value for each row of the design");
  const double level = y.norm();
  if (!products_ || !std::isfinite(level)) return {};
  Vector projected = y, products(n_columns_);
  products_->project(projected);
  detail::vector_products(products_->cells(), projected.data(), products.data());
  detail::SharedTarget target(*products_, projected, products, level, {}, n_rows_);
  SparseFit found = solve(target);
  return {std::move(found), std::move(target.residual)};
}

RepeatedFit RepeatedFits::forward(const VectorView& y, const VectorView& hurdles) const {
  return fit(y, [&](auto& target) { return detail::forward_on_products(target, hurdles); });
}

RepeatedFit RepeatedFits::lasso(const VectorView& y, const LassoSettings& settings,
                                const VectorView& charges, double floor) const {
  const Vector& penalties = settings.penalties;
  require(charges.size() > std::min(settings.max_df, n_columns_) && penalties.size() > 0 &&
              (settings.weights.size() == 0 || settings.weights.size() == n_columns_),
          "a choice needs penalties, a charge for each size and a weight for each column");
  if (settings.l1_ratio != 1 || settings.method != LassoMethod::fastest ||
      !(settings.weights.array() > 0).all() ||
      !std::is_sorted(penalties.begin(), penalties.end(), std::greater<>())) {
    return {};
  }
  return fit(y, [&](auto& target) {
    return detail::lasso_on_products(target, n_rows_, settings, charges, floor);
  });
}

RepeatedFit RepeatedFits::average(const VectorView& y, const AveragingSettings& settings) const {
  require(settings.max_columns >= 0, "max_columns must not be negative");
  if (!detail::averages_on_products(settings)) return {};
  return fit(y, [&](auto& target) {
    return detail::average_on_products(target, n_rows_ - n_fixed_, y.norm(), settings);
  });
}

}  // namespace panelinfer
