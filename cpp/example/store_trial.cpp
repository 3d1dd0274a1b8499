// Estimates and tests the effect of a promotion on one store's weekly sales, by synthetic control.
// The sales are simulated, so the program can check its answer: it exits with 1 if that is wrong.

#include <cmath>
#include <cstdio>
#include <panelinfer/permutation.hpp>
#include <panelinfer/simplex.hpp>
#include <random>

namespace pi = panelinfer;

int main() {
  constexpr pi::Index n_pre = 96, n_post = 8, n_weeks = n_pre + n_post, n_controls = 300;
  constexpr double true_effect = 5;

  std::mt19937 engine(1);
  std::normal_distribution<double> noise;
  pi::Matrix controls(n_weeks, n_controls);
  for (pi::Index store = 0; store < n_controls; ++store) {
    const double size = 100 + 10 * noise(engine);
    for (pi::Index week = 0; week < n_weeks; ++week) {
      const double season = 1 + 0.1 * std::sin(0.12 * static_cast<double>(week));
      controls(week, store) = size * season + 2 * noise(engine);
    }
  }
  pi::Vector sales = 0.6 * controls.col(3) + 0.4 * controls.col(42);
  for (double& value : sales) value += 0.5 * noise(engine);
  sales.tail(n_post).array() += true_effect;

  // strided() views a matrix or a block of one in place, by rows or by columns.
  const pi::Vector weights =
      pi::simplex_weights(pi::strided(controls.topRows(n_pre)), sales.head(n_pre));
  const double effect = (sales - controls * weights).tail(n_post).mean();

  // The conformal test trains on every week, as if there were no effect.
  const pi::Design all_weeks(pi::strided(controls), /*intercept=*/false);
  const pi::Vector residuals =
      pi::constrained_fit(all_weeks, sales, pi::Constraint::simplex).residuals;
  const double pvalue = pi::block_pvalue(residuals, n_post);

  std::printf("effect %.2f (true: %.2f), p-value %.3f\n", effect, true_effect, pvalue);
  return std::abs(effect - true_effect) < 1 && pvalue < 0.05 ? 0 : 1;
}
