// The routes of large designs: a rounded copy for passes, and inner products in place of data.

#include "driver.hpp"
#include "linalg/gram.hpp"
#include "linalg/rounded_design.hpp"
#include "panelinfer/best_subset.hpp"
#include "panelinfer/forward.hpp"
#include "panelinfer/lasso.hpp"

namespace panelinfer::tests {
namespace {

const Test rounded_test("rounded_design", [] {
  for (const Index n : {1, 2, 19}) {
    for_each_input(n, 53, [&](const StridedView& data, bool is_valid) {
      const IndexVector some = IndexVector::LinSpaced(26, 0, 50);
      for (const Design& x : {Design(data, true), Design(data, false).on_columns(some)}) {
        const detail::RoundedDesign rounded(x);
        Matrix columns(n, x.cols());
        const IndexVector all = IndexVector::LinSpaced(x.cols(), 0, x.cols() - 1);
        x.gather(all.data(), x.cols(), columns);
        for (const Index count : {1, 2, 7}) {
          Matrix probes = uniform(n, count), products(x.cols(), count);
          for (Index k = 0; k < count; ++k) x.project(probes.col(k));
          rounded.products(probes, products);
          for (Index j = 0; j < x.cols() && is_valid; ++j) {
            CHECK(rounded.squares()[j] <= columns.col(j).squaredNorm());
            for (Index k = 0; k < count; ++k) {
              const double error = std::abs(products(j, k) - columns.col(j).dot(probes.col(k)));
              CHECK(error <= rounded.errors()[j] * probes.col(k).norm());
            }
          }
        }
      }
    });
  }
});

const Test square_test("square_equivalent", [] {
  Matrix x = factor_matrix(61, 29);
  const Matrix square = detail::square_equivalent(x);
  for (Index j = 0; j < x.cols(); ++j) {
    for (Index k = 0; k <= j; ++k) {
      CHECK(std::abs(square.col(j).dot(square.col(k)) - x.col(j).dot(x.col(k))) < 1e-11);
    }
  }
  x.col(28) = x.col(0) + 1e-4 * x.col(28);
  CHECK(detail::square_equivalent(x).size() == 0);
});

const Test rounded_forward_test("rounded_forward", [] {
  const Matrix data = factor_matrix(21, 12'600), by_rows = data.transpose();
  const StridedView x(by_rows.data() + 1, 21, 12'599, {1, 12'600});
  // A few steps are taken on exact passes, and many on rounded ones.
  CHECK(forward_select(x, data.col(0), 9).order.head(7) == forward_select(x, data.col(0), 7).order);
});

const Test tall_lasso_test("tall_lasso", [] {
  const Matrix data = factor_matrix(701, 98);
  const Design x(strided(data.rightCols(97)), true);
  LassoSettings settings;
  settings.penalties = Vector::LinSpaced(12, 0, -7).array().exp();
  settings.relative = true;
  const LassoPath path = lasso_path(x, data.col(0), settings);
  const auto solver = lasso_solver(x, data.col(0), settings);
  run(x, *solver);
  CHECK(path.support.size() > 20 && (path.rss - solver->result().rss).norm() < 1e-9 * path.rss[0]);
});

const Test listing_test("subset_listing", [] {
  for_each_input(7, 11, [](const StridedView& data, bool is_valid) {
    const Design x(columns_of(data, 1, 10), true);
    const SubsetSearch found = best_subsets(x, data.col(0), Vector::Zero(5), true, 1'000'000);
    CHECK(!is_valid || (found.finished && found.rss[1] <= found.rss[0] * (1 + 1e-9)) ||
          found.subsets[1].empty());
  });
});

}  // namespace
}  // namespace panelinfer::tests
