#include "lockstep.hpp"

#include <algorithm>
#include <atomic>
#include <utility>
#include <vector>

#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

// Fewer solvers than this on a thread share too little; the passes are then threaded instead.
constexpr Index kLeastWidth = 4;
// A solver keeps a few numbers for each column. This bounds their product on one thread.
constexpr Index kSolverColumns = Index{1} << 18;

/// The probes of several solvers side by side, and then their products.
class SharedPass {
 public:
  /// Returns the position of the first of them.
  Index add(const MatrixView& probes) {
    for (const auto probe : probes.colwise()) {
      probes_.insert(probes_.end(), probe.data(), probe.data() + probe.size());
    }
    return std::exchange(count_, count_ + probes.cols());
  }

  /// Turns the probes added since the last run into their products.
  template <typename Multiply>
  void run(const Design& x, const Multiply& multiply) {
    if (count_ == 0) return;
    if (count_ > products_.cols()) products_.resize(x.cols(), count_);
    multiply(Eigen::Map<const Matrix>(probes_.data(), x.rows(), count_),
             products_.leftCols(count_));
    probes_.clear();
    count_ = 0;
  }

  MatrixView products(Index first, Index count) const { return products_.middleCols(first, count); }

 private:
  std::vector<double> probes_;
  Matrix products_;
  Index count_ = 0;
};

/// One thread's solvers. When one finishes, the next target in line takes its place.
class SolverTeam {
 public:
  SolverTeam(const Lockstep& job, std::atomic<Index>& next, Index n_targets, Index width)
      : job_(job), next_(next), n_targets_(n_targets), seats_(static_cast<std::size_t>(width)) {}

  void run() {
    for (bool busy = true; busy;) {
      busy = false;
      for (Seat& seat : seats_) busy |= fill(seat);
      exact_.run(job_.design, [&](const MatrixView& probes, Eigen::Ref<Matrix> out) {
        job_.design.products(probes, out);
      });
      rough_.run(job_.design, [&](const MatrixView& probes, Eigen::Ref<Matrix> out) {
        job_.rounded->products(probes, out);
      });
    }
  }

 private:
  struct Seat {
    std::unique_ptr<ProbingSolver> solver;
    Index target = 0;
    // Where its pending probes are.
    const SharedPass* pass = nullptr;
    Index first = 0, count = 0;
    double error = 0;
  };

  /// Works on the seat's targets until one needs a pass. Returns false once there are none left.
  bool fill(Seat& seat) {
    while (seat.solver || (seat.target = next_++) < n_targets_) {
      check_interrupt();
      try {
        if (advance(seat)) return true;
      } catch (const std::invalid_argument&) {
        // The target stays unfinished, which is how its failure is reported.
      } catch (const ConvergenceError&) {
      }
      seat.solver.reset();
    }
    return false;
  }

  bool advance(Seat& seat) {
    if (seat.solver) {
      seat.solver->absorb(seat.pass->products(seat.first, seat.count), seat.error);
    } else {
      seat.solver = job_.start(seat.target);
      if (n_targets_ > 1) seat.solver->expect_shared_passes();
    }
    const MatrixView probes = seat.solver->probes();
    if (probes.cols() == 0) {
      job_.finish(seat.target, *seat.solver);
      return false;
    }
    seat.error = job_.rounded ? job_.rounded->error_for(*seat.solver, probes) : 0;
    SharedPass& pass = seat.error > 0 ? rough_ : exact_;
    seat.pass = &pass;
    seat.first = pass.add(probes);
    seat.count = probes.cols();
    return true;
  }

  const Lockstep& job_;
  std::atomic<Index>& next_;
  const Index n_targets_;
  std::vector<Seat> seats_;
  SharedPass exact_, rough_;
};

}  // namespace

void Lockstep::run(Index n_targets) const {
  const Index affordable = kSolverColumns / design.cols();
  const Index most_teams = affordable < kLeastWidth ? 1 : thread_count();
  const Index n_teams = std::clamp<Index>(n_targets / kLeastWidth, 1, most_teams);
  // However many columns there are, a seat for every 32 rows stays well below the size of x.
  const Index seats = std::min({width, std::max({Index{1}, affordable, design.rows() / 32}),
                                (n_targets + n_teams - 1) / n_teams});
  std::atomic<Index> next{0};
  const double cost = 20.0 * static_cast<double>(design.rows() * design.cols()) *
                      static_cast<double>(n_targets / n_teams);
  parallel_for(n_teams, cost, [&](Index) { SolverTeam(*this, next, n_targets, seats).run(); });
}

}  // namespace panelinfer::detail
