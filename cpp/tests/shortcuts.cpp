// The routes of large designs: a rounded copy for passes, and inner products in place of data.

#include "driver.hpp"
#include "linalg/gram.hpp"
#include "linalg/rounded_design.hpp"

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

}  // namespace
}  // namespace panelinfer::tests
