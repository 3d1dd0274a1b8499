#include "panelinfer/parallel.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "cpus.hpp"

namespace panelinfer {
namespace {

constexpr std::chrono::duration<double> kPollInterval{0.05};
// Starting a thread takes about as long as this many operations, several times over.
constexpr double kMinCostPerThread = 4e5;

/// Unwinds the tasks still running once one of them has failed.
struct Abandoned {};

/// The state that the threads of one parallel_for share.
struct Team {
  std::atomic<Index> next_task{0};
  std::atomic<bool> failed{false};
  std::exception_ptr error;
  std::mutex mutex;
  std::condition_variable all_done;
  std::size_t finished = 0;

  void fail() {
    if (!failed.exchange(true)) error = std::current_exception();
  }
};

thread_local int thread_limit = 0;
thread_local Team* current_team = nullptr;
thread_local InterruptScope* current_scope = nullptr;

double now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

void work(Team& team, Index n_tasks, const std::function<void(Index)>& body) {
  current_team = &team;
  try {
    for (Index task = team.next_task++; task < n_tasks; task = team.next_task++) {
      check_interrupt();
      body(task);
    }
  } catch (...) {
    team.fail();
  }
  current_team = nullptr;
}

/// Waits for the workers, and stays open to an interrupt meanwhile.
void wait(Team& team, std::size_t n_workers) {
  std::unique_lock<std::mutex> lock(team.mutex);
  while (!team.all_done.wait_for(lock, kPollInterval, [&] { return team.finished == n_workers; })) {
    lock.unlock();
    try {
      if (!team.failed) check_interrupt();
    } catch (...) {
      team.fail();
    }
    lock.lock();
  }
}

}  // namespace

void set_threads(int threads) {
  require(threads >= 0, "threads must not be negative");
  thread_limit = threads;
}

int thread_count() {
  if (current_team) return 1;
  return thread_limit > 0 ? thread_limit : detail::usable_cpus();
}

void parallel_for(Index n_tasks, double cost, const std::function<void(Index)>& body) {
  const double tasks = static_cast<double>(n_tasks);
  double n_threads = std::min(tasks, tasks * cost / kMinCostPerThread);
  if (n_threads >= 2) n_threads = std::min<double>(n_threads, thread_count());
  if (!(n_threads >= 2)) {
    for (Index task = 0; task < n_tasks; ++task) {
      check_interrupt();
      body(task);
    }
    return;
  }

  Team team;
  std::vector<std::thread> workers;
  const auto n_workers = static_cast<std::size_t>(n_threads) - 1;
  workers.reserve(n_workers);
  try {
    while (workers.size() < n_workers) {
      workers.emplace_back([&] {
        work(team, n_tasks, body);
        const std::lock_guard<std::mutex> lock(team.mutex);
        ++team.finished;
        team.all_done.notify_one();
      });
    }
  } catch (const std::system_error&) {
    // The system refused another thread; those already running take its share.
  }
  work(team, n_tasks, body);
  wait(team, workers.size());
  for (auto& worker : workers) worker.join();
  if (team.error) std::rethrow_exception(team.error);
}

InterruptScope::InterruptScope(std::function<void()> poll)
    : poll_(std::move(poll)), outer_(current_scope), next_poll_(now() + kPollInterval.count()) {
  current_scope = this;
}

InterruptScope::~InterruptScope() { current_scope = outer_; }

void check_interrupt() {
  if (current_team && current_team->failed) throw Abandoned{};
  if (current_scope && now() >= current_scope->next_poll_) {
    current_scope->poll_();
    current_scope->next_poll_ = now() + kPollInterval.count();
  }
}

}  // namespace panelinfer
