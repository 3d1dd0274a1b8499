#include "panelinfer/refit.hpp"

#include <functional>
#include <optional>

#include "linalg/products.hpp"
#include "many_without.hpp"
#include "panelinfer/parallel.hpp"
#include "shared_averaging.hpp"
#include "shared_face.hpp"
#include "shared_lasso.hpp"

namespace panelinfer {
namespace {

// Jobs whose products with the donors are found in one pass.
constexpr Index kJobsAtOnce = 8;
// On at most this many cells a job is so quick that a task takes several such groups.
constexpr Index kFewCells = 1 << 13, kQuickJobsInTask = 48;
// The donors' products repay their cost once there is a job for this many donors.
constexpr Index kDonorsPerJob = 16, kLeastJobs = 4;
// The products of more donors than this outgrow the cache, and pay only with a job for each donor.
constexpr Index kCachedDonors = 2000;

/// How to fit the jobs of round r.
struct RefitMethod {
  bool sums_to_one = false;
  /// Whether `on_products` can do the round.
  std::function<bool(Index r)> can_share = [](Index) { return true; };
  /// Prepares for a round that it will do.
  std::function<void(const detail::SharedProducts&, Index r)> begin_round;
  std::function<detail::JobSolver(detail::SharedTarget&, Index r)> on_products;
  /// The jobs from `first` on, a column each, on the data.
  std::function<std::vector<SparseFit>(const Design&, const MatrixView&, const IndexMatrix&,
                                       Index r, Index first)>
      on_data;
};

void check_round(const Design& donors, const Round& round) {
  detail::check_periods(round.periods, round.targets.rows());
  require(round.targets.rows() <= donors.rows() && round.basis.rows() == round.periods.size() &&
              round.without.rows() == round.targets.cols(),
          "a round's targets, basis and donors left out do not match");
  require((round.without.array() >= 0 && round.without.array() < donors.cols()).all() &&
              round.without.cols() < donors.cols(),
          "a job must leave out some of the donors, and not all");
}

bool continues(const Round& earlier, const Round& later) {
  const Index n = earlier.periods.size();
  return n <= later.periods.size() && later.periods.head(n) == earlier.periods;
}

bool has_intercept(const Round& round) {
  Vector rest = Vector::Ones(round.periods.size());
  for (const auto direction : round.basis.colwise()) rest -= direction.dot(rest) * direction;
  return rest.norm() < 1e-12 * static_cast<double>(rest.size());
}

/// Adds the mean gap in the training periods to the donors' part.
void add_mean_gap(const Round& round, Index job, Eigen::Ref<Vector> combined) {
  const Index n = round.periods.size(), first = round.periods[0];
  const auto target = round.targets.col(job);
  if (round.periods[n - 1] - first == n - 1 && round.targets.innerStride() == 1) {
    combined.array() += (Vector::Map(target.data() + first, n) - combined.segment(first, n)).mean();
  } else {
    double total = 0;
    for (const Index t : round.periods) total += target[t] - combined[t];
    combined.array() += total / static_cast<double>(n);
  }
}

class Refitter {
 public:
  Refitter(const Design& donors, const std::vector<Round>& rounds, const RefitMethod& method)
      : donors_(donors), rounds_(rounds), method_(method), results_(rounds.size()) {
    require(donors.basis().cols() == 0, "the donors must have no basis: each round has its own");
    for (const Round& round : rounds) check_round(donors, round);
  }

  std::vector<RoundFits> run() && {
    const auto n_rounds = static_cast<Index>(rounds_.size());
    for (Index first = 0, end = 0; first < n_rounds; first = end) {
      Index n_jobs = rounds_[first].targets.cols();
      for (end = first + 1; end < n_rounds && continues(rounds_[end - 1], rounds_[end]); ++end) {
        n_jobs += rounds_[end].targets.cols();
      }
      const Index donors_per_job = donors_.cols() > kCachedDonors ? 1 : kDonorsPerJob;
      const bool pays = n_jobs >= std::max(kLeastJobs, donors_.cols() / donors_per_job) &&
                        detail::SharedProducts::fits_in_memory(donors_);
      for (Index r = first; r < end; ++r) {
        const Round& round = rounds_[r];
        results_[r].fits.resize(static_cast<std::size_t>(round.targets.cols()));
        results_[r].combined.resize(round.targets.rows(), round.targets.cols());
        if (pays && method_.can_share(r) && share(round)) {
          if (method_.begin_round) method_.begin_round(*shared_, r);
          solve_on_products(r);
        } else {
          solve_on_data(r, 0, round.targets.cols());
        }
      }
    }
    return std::move(results_);
  }

 private:
  bool share(const Round& round) {
    if (!shared_) {
      const bool is_centred = std::all_of(rounds_.begin(), rounds_.end(), has_intercept);
      shared_.emplace(donors_, method_.sums_to_one, is_centred, round.periods.maxCoeff() + 1);
    }
    shared_->train(round.periods, round.basis);
    return shared_->is_usable();
  }

  void solve_on_data(Index r, Index first, Index count) {
    const Round& round = rounds_[r];
    Matrix targets(round.periods.size(), count);
    for (Index k = 0; k < count; ++k) targets.col(k) = round.targets.col(first + k)(round.periods);
    std::vector<SparseFit> fits =
        method_.on_data(donors_.on_rows(round.periods, round.basis), targets,
                        round.without.middleRows(first, count), r, first);
    results_[r].combined.middleCols(first, count) =
        combine(donors_, fits).topRows(round.targets.rows());
    std::move(fits.begin(), fits.end(), results_[r].fits.begin() + first);
    for (Index job = first; round.adds_mean_gap && job < first + count; ++job) {
      add_mean_gap(round, job, results_[r].combined.col(job));
    }
  }

  void solve_on_products(Index r) {
    const Index n_jobs = rounds_[r].targets.cols(), span = shared_->span(), size = shared_->size();
    const Index width = span * size <= kFewCells   ? kQuickJobsInTask
                        : n_jobs < 2 * kJobsAtOnce ? kJobsAtOnce / 2
                                                   : kJobsAtOnce;
    const auto cost = static_cast<double>(width * (span + 200) * size);
    const std::vector<SparseFit>* starts = starts_for(r);
    parallel_for((n_jobs + width - 1) / width, cost, [&](Index task) {
      solve_together(r, task * width, std::min((task + 1) * width, n_jobs), starts);
    });
  }

  /// The fits of a recent round that seems to have the same jobs, or else as many.
  const std::vector<SparseFit>* starts_for(Index r) const {
    const IndexMatrix& without = rounds_[r].without;
    const std::vector<SparseFit>* found = nullptr;
    for (Index earlier = r - 1; earlier >= std::max<Index>(0, r - 8); --earlier) {
      const IndexMatrix& other = rounds_[earlier].without;
      if (other.rows() != without.rows()) continue;
      if (other.cols() == without.cols() && other == without) return &results_[earlier].fits;
      if (!found) found = &results_[earlier].fits;
    }
    return found;
  }

  /// Centres and projects the targets from `first` on, and finds their products with the donors.
  void prepare(const Round& round, Index first, Eigen::Ref<Matrix> targets,
               Eigen::Ref<Matrix> products, double* levels) const {
    const Index span = shared_->span();
    // A placebo's target is the donor that it leaves out, whose products are known.
    bool are_donors = round.without.cols() == 1;
    for (Index k = 0; k < targets.cols(); ++k) {
      auto target = targets.col(k);
      detail::copy_column(round.targets, first + k, target);
      levels[k] = span == round.periods.size() ? target.norm() : target(round.periods).norm();
      target -= shared_->row_levels().head(span);
      if (are_donors) {
        const Index j = round.without(first + k, 0);
        const auto rest = target.array() - shared_->column_levels()[j];
        are_donors = (rest - shared_->cells().col(j).head(span).array()).square().sum() == 0;
        products.col(k) = shared_->gram().col(j);
      }
      shared_->project(target);
    }
    if (!are_donors) detail::column_products(shared_->cells().topRows(span), targets, products);
  }

  void solve_together(Index r, Index first, Index end, const std::vector<SparseFit>* starts) {
    const Round& round = rounds_[r];
    const Index span = shared_->span(), n_rows = round.targets.rows();
    Matrix targets(span, kJobsAtOnce), products(shared_->size(), kJobsAtOnce);
    Vector y = Vector::Zero(span), with_donors(shared_->size());
    detail::SharedTarget target(*shared_, y, with_donors, 0, {}, n_rows);
    const detail::JobSolver solve = method_.on_products(target, r);
    double levels[kJobsAtOnce];
    for (Index job = first; job < end; ++job) {
      const Index k = (job - first) % kJobsAtOnce, count = std::min(kJobsAtOnce, end - job);
      if (k == 0) prepare(round, job, targets.leftCols(count), products.leftCols(count), levels);
      const SparseFit* start = starts ? &(*starts)[job] : nullptr;
      // Targets that differ by a small effect have nearer solutions than two rounds do.
      if (job > first && round.without.row(job) == round.without.row(job - 1)) {
        const SparseFit& before = results_[r].fits[job - 1];
        if ((y - targets.col(k)).squaredNorm() < before.rss / 4) start = &before;
      }
      y = targets.col(k);
      with_donors = products.col(k);
      target.renew(levels[k], round.without.data() + job * round.without.cols(),
                   round.without.cols());
      SparseFit& fit = results_[r].fits[job];
      if (std::isfinite(levels[k])) fit = solve(job, start);
      if (!fit.solved) {
        solve_on_data(r, job, 1);
        continue;
      }
      double level = 0;
      for (Index i = 0; i < fit.support.size(); ++i) {
        level += fit.weights[i] * shared_->column_levels()[fit.support[i]];
      }
      auto combined = results_[r].combined.col(job);
      combined = (target.fitted.array() + level) + shared_->row_levels().head(n_rows).array();
      if (round.adds_mean_gap) add_mean_gap(round, job, combined);
    }
  }

  const Design& donors_;
  const std::vector<Round>& rounds_;
  const RefitMethod& method_;
  std::optional<detail::SharedProducts> shared_;
  std::vector<RoundFits> results_;
};

}  // namespace

std::vector<RoundFits> refit_constrained(const Design& donors, const std::vector<Round>& rounds,
                                         Constraint constraint, double radius) {
  require(radius > 0 && std::isfinite(radius), "radius must be positive and finite");
  RefitMethod method;
  method.sums_to_one = constraint == Constraint::simplex;
  method.on_products = [&](detail::SharedTarget& target, Index) {
    return [&target, face = detail::SharedFace(target, constraint, radius)](
               Index, const SparseFit* start) mutable {
      return face.solve(start) ? target.result(face.support, face.weights) : SparseFit{};
    };
  };
  method.on_data = [&](const Design& x, const MatrixView& targets, const IndexMatrix& without,
                       Index, Index) {
    return detail::constrained_many(x, targets, without, constraint, radius);
  };
  return Refitter(donors, rounds, method).run();
}

std::vector<RoundFits> refit_forward(const Design& donors, const std::vector<Round>& rounds,
                                     const std::vector<Vector>& hurdles) {
  require(hurdles.size() == rounds.size(), "each round needs its hurdles");
  RefitMethod method;
  method.on_products = [&](detail::SharedTarget& target, Index r) {
    return
        [&, r](Index, const SparseFit*) { return detail::forward_on_products(target, hurdles[r]); };
  };
  method.on_data = [&](const Design& x, const MatrixView& targets, const IndexMatrix& without,
                       Index r,
                       Index) { return detail::forward_many(x, targets, without, hurdles[r]); };
  return Refitter(donors, rounds, method).run();
}

std::vector<RoundFits> refit_lasso(const Design& donors, const std::vector<Round>& rounds,
                                   const std::vector<LassoChoice>& choices) {
  require(choices.size() == rounds.size(), "each round needs its choice");
  for (std::size_t r = 0; r < rounds.size(); ++r) {
    const auto& [settings, charges, floors] = choices[r];
    require(charges.size() > std::min(settings.max_df, donors.cols() - rounds[r].without.cols()) &&
                floors.size() == rounds[r].targets.cols() && settings.penalties.size() > 0 &&
                (settings.weights.size() == 0 || settings.weights.size() == donors.cols()),
            "a choice needs penalties, a charge for each size and a floor for each job");
  }
  RefitMethod method;
  method.can_share = [&](Index r) {
    const LassoSettings& settings = choices[r].settings;
    // A step of the path reads every donor, where the single solver screens most of them out.
    return settings.l1_ratio == 1 && settings.method == LassoMethod::fastest &&
           (settings.weights.array() > 0).all() &&
           std::is_sorted(settings.penalties.begin(), settings.penalties.end(), std::greater<>()) &&
           donors.cols() <= std::max<Index>(1024, 4 * rounds[r].periods.size());
  };
  std::optional<detail::PathEnds> ends;
  method.begin_round = [&](const detail::SharedProducts& shared, Index r) {
    ends.reset();
    if (choices[r].settings.penalties.size() > 1 &&
        detail::PathEnds::pays(donors.cols(), rounds[r].periods.size(), rounds[r].targets.cols())) {
      ends.emplace(shared);
    }
  };
  method.on_products = [&](detail::SharedTarget& target, Index r) {
    const auto& [settings, charges, floors] = choices[r];
    return detail::lasso_solver(target, rounds[r].periods.size(), settings, charges, floors,
                                ends && ends->is_usable() ? &*ends : nullptr);
  };
  method.on_data = [&](const Design& x, const MatrixView& targets, const IndexMatrix& without,
                       Index r, Index first) {
    const auto& [settings, charges, floors] = choices[r];
    return detail::lasso_many(x, targets, without, settings, charges,
                              floors.segment(first, targets.cols()));
  };
  return Refitter(donors, rounds, method).run();
}

std::vector<RoundFits> refit_averages(const Design& donors, const std::vector<Round>& rounds,
                                      const IndexView& times,
                                      const std::vector<AveragingSettings>& settings) {
  require(settings.size() == rounds.size() && times.size() == donors.rows(),
          "each round needs its settings, and each row its time");
  RefitMethod method;
  method.can_share = [&](Index r) { return detail::averages_on_products(settings[r]); };
  method.on_products = [&](detail::SharedTarget& target, Index r) {
    return [&, r](Index job, const SparseFit*) {
      const Round& round = rounds[r];
      return detail::average_on_products(target, round.basis.rows() - round.basis.cols(),
                                         round.targets.col(job)(round.periods).norm(), settings[r]);
    };
  };
  method.on_data = [&](const Design& x, const MatrixView& targets, const IndexMatrix& without,
                       Index r, Index) {
    const IndexVector own_times = times(rounds[r].periods);
    return detail::average_many(x, targets, without, own_times, settings[r]);
  };
  return Refitter(donors, rounds, method).run();
}

}  // namespace panelinfer
