/// Threads and cancellation. All settings belong to the calling thread, so callers never interfere.
#pragma once

#include <functional>

#include "panelinfer/types.hpp"

namespace panelinfer {

/// Limits the kernels called from this thread to `threads` threads; 0 restores the default, which
/// is the number of CPUs this process may use, within a container's quota.
void set_threads(int threads);

/// The threads a parallel_for started here could use: 1 inside another parallel_for.
int thread_count();

/// Calls body(task) for each task in [0, n_tasks), in any order, and rethrows the first exception.
///
/// `cost` is the rough number of arithmetic operations in one task; small or nested loops run
/// serially. Threads live for one call only, which makes a later fork safe. Results stay the same
/// at any thread count as long as the split into tasks does not depend on it.
void parallel_for(Index n_tasks, double cost, const std::function<void(Index)>& body);

/// While it lives, kernels called from this thread run `poll` on it about 20 times a second.
/// To cancel the kernel, throw from `poll`: the exception reaches the kernel's caller.
class InterruptScope {
 public:
  explicit InterruptScope(std::function<void()> poll);
  ~InterruptScope();
  InterruptScope(const InterruptScope&) = delete;
  InterruptScope& operator=(const InterruptScope&) = delete;

 private:
  friend void check_interrupt();
  std::function<void()> poll_;
  InterruptScope* outer_;
  double next_poll_;
};

/// Throws if the work has been cancelled. parallel_for calls it between tasks; a loop that can run
/// for longer than a moment calls it too. It costs one read of the clock.
void check_interrupt();

}  // namespace panelinfer
