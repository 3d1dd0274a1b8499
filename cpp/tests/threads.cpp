// Threads, errors and cancellation, as a host program meets them.

#include <atomic>
#include <thread>

#include "driver.hpp"
#include "panelinfer/many.hpp"
#include "panelinfer/parallel.hpp"
#include "panelinfer/qlr.hpp"

namespace panelinfer::tests {
namespace {

constexpr double kCostly = 1e9;

struct Cancelled {};

const Test parallel_for_test("parallel_for", [] {
  IndexVector visits = IndexVector::Zero(400);
  parallel_for(20, kCostly, [&](Index outer) {
    parallel_for(20, kCostly, [&](Index inner) { visits[20 * outer + inner] += thread_count(); });
  });
  CHECK((visits.array() == 1).all());

  // The other tasks end only if the failure of one cancels them.
  CHECK(throws<Cancelled>([] {
    parallel_for(3, kCostly, [](Index task) {
      if (task == 2) throw Cancelled{};
      while (true) check_interrupt();
    });
  }));
});

const Test interrupt_test("interrupt", [] {
  const Matrix data = factor_matrix(30, 440);
  const Design x(columns_of(strided(data), 40, 400), true);
  const InterruptScope scope([] { throw Cancelled{}; });
  CHECK(throws<Cancelled>([&] {
    while (true) constrained_many(x, data.leftCols(40), Constraint::simplex);
  }));
});

const Test callers_test("concurrent_callers", [] {
  const Matrix data = factor_matrix(30, 416);
  const Design x(columns_of(strided(data), 16, 400), true);
  const auto work = [&]() -> Matrix {
    const double scale = Student(6.5).quantile(1e-3) * chibar_weights(Matrix::Identity(5, 5))[2];
    return scale * combine(x, forward_many(x, data.leftCols(16), Vector::Zero(5)));
  };
  // Nothing runs before the threads do, so that they race to set up any lazy table.
  std::vector<Matrix> results(4);
  std::atomic<int> n_kept{0};
  std::vector<std::thread> callers;
  for (int k = 0; k < 4; ++k) {
    callers.emplace_back([&, k] {
      set_threads(k + 1);
      results[k] = work();
      n_kept += thread_count() == k + 1;
    });
  }
  for (std::thread& caller : callers) caller.join();
  CHECK(n_kept == 4);
  for (const Matrix& result : results) CHECK(result == work());
});

}  // namespace
}  // namespace panelinfer::tests
