#include "panelinfer/membership.hpp"

#include <algorithm>
#include <bitset>
#include <cmath>
#include <memory>

#include "linalg/simd.hpp"
#include "moment_block.hpp"
#include "pair_bounds.hpp"
#include "panelinfer/max_distribution.hpp"
#include "panelinfer/parallel.hpp"
#include "panelinfer/qlr.hpp"

namespace panelinfer {
namespace {

void require_own_groups(const GroupModel& model, const IndexView& own) {
  require(own.size() == model.outcome.cols(), "own must have an entry for each unit");
  require(own.size() == 0 || (own.minCoeff() >= 0 && own.maxCoeff() < model.time_effects.cols()),
          "own must hold group numbers");
}

void require_group_model(const GroupModel& model) {
  const Index n_periods = model.outcome.rows(), n_groups = model.time_effects.cols();
  require(n_groups >= 2, "there must be at least 2 groups");
  require(n_periods >= (model.jackknife ? 4 : 2), "there are too few periods");
  require(model.unit_effects || !model.jackknife, "the jackknife needs unit effects");
  require(model.time_effects.rows() == n_periods, "time_effects must have a row for each period");
  require(model.slopes.rows() == n_periods * static_cast<Index>(model.covariates.size()) &&
              model.slopes.cols() == n_groups,
          "slopes must have a row for each period and covariate, and a column for each group");
  for (const StridedView& covariate : model.covariates) {
    require(covariate.rows() == n_periods && covariate.cols() == model.outcome.cols(),
            "covariates must be shaped as the outcome");
  }
  const Vector& rho = model.autocorrelations;
  require(rho.size() == 0 || (rho.size() == model.outcome.cols() && (rho.array().abs() < 1).all()),
          "autocorrelations needs a value between -1 and 1 for each unit");
  if (model.averaged_in.size() == 0) return;
  require_own_groups(model, model.averaged_in);
  require(model.group_sizes.size() == n_groups && (model.group_sizes.array() >= 1).all(),
          "group_sizes needs a count of at least 1 for each group");
}

/// The determinant of a correlation matrix, which `work` is overwritten to find.
double correlation_determinant(const Matrix& corr, Matrix& work) {
  work = corr;
  double determinant = 1;
  for (Index k = 0; k < corr.rows(); ++k) {
    determinant *= work(k, k);
    if (!(determinant > 1e-15)) return 0;
    for (Index j = k + 1; j < corr.rows(); ++j) {
      const double slope = work(j, k) / work(k, k);
      for (Index i = j; i < corr.rows(); ++i) work(i, j) -= slope * work(i, k);
    }
  }
  return determinant;
}

/// Critical values that hold whatever Ω is, for a statistic on the scale of its reference law.
struct CriticalBounds {
  double tail, low, high;
  /// Tighter ones for MAX, where there are tests enough to repay their tables.
  std::shared_ptr<const PairBounds> pairs = nullptr;
};

/// One test of one unit at a time.
class UnitTest {
 public:
  UnitTest(const MembershipTest& test, Index n_rivals)
      : test_(test), law_(test.df), moments_(n_rivals) {
    if (needs_corr()) corr_.resize(n_rivals, n_rivals);
    require(test.factor > 0 && std::isfinite(test.factor), "factor must be positive");
    require(test.regularization > 0 && test.regularization <= 1,
            "regularization must be above 0 and at most 1");
    require(test.method != MembershipMethod::kMax || n_rivals <= kMaxLatticeDimension,
            "there are too many groups for MAX");
    require(!is_qlr() || n_rivals <= kMaxChibarDimension, "there are too many groups for QLR");
  }

  bool needs_corr() const { return test_.method != MembershipMethod::kSns; }
  bool is_qlr() const { return test_.method == MembershipMethod::kQlr; }

  CriticalBounds bounds(double tail, Index n_units) const {
    const Index dim = moments_.size();
    if (is_qlr()) {  // the even weights sum to one half, and so do the odd
      Vector most = Vector::Zero(dim + 1);
      most.tail(2).setConstant(0.5);
      return {tail, chibar_quantile(Vector::Constant(2, 0.5), tail, law_),
              chibar_quantile(most, tail, law_)};
    }
    const double union_bound = law_.quantile(tail / static_cast<double>(dim));
    if (test_.method == MembershipMethod::kSns) return {tail, union_bound, union_bound};
    CriticalBounds bounds{tail, law_.quantile(tail), union_bound};
    if (dim > 3 || (dim > 1 && n_units > 1000)) {
      bounds.pairs = std::make_shared<PairBounds>(law_, tail, bounds.low, bounds.high);
    }
    return bounds;
  }

  /// Takes up one unit of the block, and returns its statistic.
  double take(MomentBlock& block, Index lane) {
    block.studentise(lane, moments_, corr_);
    double statistic = moments_.maxCoeff(), variance = 1;
    if (needs_corr()) {
      variance += std::max(test_.regularization - correlation_determinant(corr_, work_), 0.0);
    }
    if (variance > 1) {
      corr_ /= variance;
      corr_.diagonal().setOnes();
    }
    if (is_qlr()) statistic = qlr_statistic(moments_, corr_) / variance;
    scaled_ = statistic / (test_.factor * (is_qlr() ? test_.factor : std::sqrt(variance)));
    return statistic;
  }

  double pvalue() const {
    if (is_qlr()) return scaled_ > 0 ? chibar_tail(chibar_weights(corr_), scaled_, law_) : 1;
    if (test_.method == MembershipMethod::kMax) return max_tail(corr_, scaled_, law_);
    return std::min(static_cast<double>(moments_.size()) * law_.tail(scaled_), 1.0);
  }

  bool rejects(const CriticalBounds& bounds) const {
    if (scaled_ <= bounds.low || scaled_ > bounds.high) return scaled_ > bounds.high;
    if (is_qlr()) return pvalue() < bounds.tail;
    if (bounds.pairs) {
      if (const auto verdict = bounds.pairs->is_below(corr_, scaled_)) return *verdict;
    }
    return max_tail_below(corr_, scaled_, law_, bounds.tail);
  }

 private:
  const MembershipTest& test_;
  Student law_;
  Vector moments_;
  Matrix corr_, work_;
  double scaled_ = 0;
};

/// Loads each block of units and hands it, with its first unit and their number, to a visitor. Each
/// task has its own visitor from `make_visitor`. `test_cost` is the work for one unit and group.
template <typename MakeVisitor>
void for_each_unit_block(const GroupModel& model, double test_cost,
                         const MakeVisitor& make_visitor) {
  const Index n_units = model.outcome.cols(), n_groups = model.time_effects.cols();
  const double unit_cost = static_cast<double>(n_groups) *
                           (static_cast<double>(n_groups * model.outcome.rows()) + test_cost);
  const Index span = 16 * static_cast<Index>(std::clamp(2e4 / unit_cost, 1.0, 64.0));
  parallel_for((n_units + span - 1) / span, static_cast<double>(span) * unit_cost, [&](Index task) {
    MomentBlock block(model);
    auto visit = make_visitor();
    const Index end = std::min(n_units, (task + 1) * span);
    for (Index first = task * span; first < end; first += MomentBlock::kLanes) {
      const Index count = std::min(MomentBlock::kLanes, end - first);
      block.load(first, count);
      visit(block, first, count);
    }
  });
}

/// A block with many groups or periods takes long enough to need checks for Ctrl-C of its own.
void begin_group(const GroupModel& model, MomentBlock& block, Index group) {
  if (model.time_effects.size() > 1000) check_interrupt();
  block.set_group(group);
}

Matrix test_every_unit(const GroupModel& model, const MembershipTest& test, bool want_pvalue) {
  require_group_model(model);
  const Index n_groups = model.time_effects.cols();
  const UnitTest prototype(test, n_groups - 1);
  Matrix answers(model.outcome.cols(), n_groups);
  double cost = 200;
  if (want_pvalue && prototype.needs_corr()) cost = n_groups <= 4 ? 3e3 : 1e6;
  for_each_unit_block(model, cost, [&] {
    return [&, unit_test = prototype](MomentBlock& block, Index first, Index count) mutable {
      for (Index g = 0; g < n_groups; ++g) {
        begin_group(model, block, g);
        block.find_covariances(unit_test.needs_corr());
        for (Index lane = 0; lane < count; ++lane) {
          const double statistic = unit_test.take(block, lane);
          answers(first + lane, g) = want_pvalue ? unit_test.pvalue() : statistic;
        }
      }
    };
  });
  return answers;
}

constexpr unsigned kAllLanes = (1U << MomentBlock::kLanes) - 1;

/// A bit for each lane that is below zero.
unsigned negative_lanes(const MomentBlock::Lanes& values) {
  unsigned mask = 0;
  for (Index lane = 0; lane < MomentBlock::kLanes; lane += 4) {
    mask |= simd::greater_bits(simd::repeat_four(0), simd::load_four(&values[lane])) << lane;
  }
  return mask;
}

/// Decides a block of units: by the largest D, then for QLR by a bound on the statistic, and only
/// then unit by unit.
class BlockDecider {
 public:
  BlockDecider(const MembershipTest& test, Index n_rivals, double tail, Index n_units)
      : test_(test), unit_test_(test, n_rivals), bounds_(unit_test_.bounds(tail, n_units)) {
    const bool is_regularised = unit_test_.needs_corr() && n_rivals > 1;
    const double widest = std::sqrt(1 + (is_regularised ? test.regularization : 0));
    if (unit_test_.is_qlr()) {  // the statistic is at least the largest D² over its variance
      low_ = n_rivals == 1 ? test.factor * std::sqrt(bounds_.low) : 0;
      high_ = test.factor * std::sqrt(bounds_.high) * widest;
    } else {
      low_ = test.factor * std::min(bounds_.low, bounds_.low * widest);
      high_ = test.factor * std::max(bounds_.high, 0.0) * widest;
    }
  }

  /// The lanes, one bit each, that are `kept` already or whose test does not reject.
  unsigned decide(MomentBlock& block, unsigned kept) {
    MomentBlock::Lanes over_low, over_high;
    block.compare(low_, high_, over_low, over_high);
    kept |= negative_lanes(over_low);
    unsigned open = kAllLanes & ~(kept | negative_lanes(-over_high));
    if (!open) return kept;

    block.find_covariances(unit_test_.needs_corr());
    if (unit_test_.is_qlr()) {
      const double limit = bounds_.low * test_.factor * test_.factor * (1 - 1e-3);
      MomentBlock::Lanes ridge = MomentBlock::Lanes::Zero(), determinant;
      // First without the ridge, which needs the determinant. A pass costs as much as a few units.
      for (std::size_t pass = 0; pass < 2 && std::bitset<32>(open).count() > 1 + 4 * pass; ++pass) {
        const MomentBlock::Lanes bound = block.qlr_bound(ridge, determinant);
        const unsigned below = open & negative_lanes(bound - limit);
        kept |= below;
        open &= ~below;
        // The determinant is never understated, so neither is the bound with this ridge.
        ridge = (test_.regularization - determinant).max(0.0);
      }
    }
    for (Index lane = 0; open >> lane; ++lane) {
      if (!(open >> lane & 1)) continue;
      unit_test_.take(block, lane);
      kept |= static_cast<unsigned>(!unit_test_.rejects(bounds_)) << lane;
    }
    return kept;
  }

 private:
  const MembershipTest& test_;
  UnitTest unit_test_;
  CriticalBounds bounds_;
  double low_, high_;  // on the largest D
};

}  // namespace

Inclusion membership_included(const GroupModel& model, const MembershipTest& test, double tail,
                              const IndexView& own) {
  require_group_model(model);
  require_own_groups(model, own);
  require(tail >= kMinTail && tail < 1, "tail must be from 1e-100 to below 1");
  const Index n_groups = model.time_effects.cols();
  const BlockDecider prototype(test, n_groups - 1, tail, own.size());
  Inclusion included(own.size(), n_groups);
  const bool is_slow = n_groups > 4 && test.method != MembershipMethod::kSns;
  for_each_unit_block(model, is_slow ? 1e3 : 0, [&] {
    return [&, decider = prototype, members = std::vector<unsigned>(n_groups)](
               MomentBlock& block, Index first, Index count) mutable {
      std::fill(members.begin(), members.end(), kAllLanes >> count << count);  // the spare lanes
      for (Index lane = 0; lane < count; ++lane) members[own[first + lane]] |= 1U << lane;
      for (Index g = 0; g < n_groups; ++g) {
        begin_group(model, block, g);
        const unsigned kept = decider.decide(block, members[g]);
        bool* answers = &included(first, g);
        for (Index lane = 0; lane < count; ++lane) answers[lane] = kept >> lane & 1;
      }
    };
  });
  return included;
}

Matrix membership_statistics(const GroupModel& model, const MembershipTest& test) {
  return test_every_unit(model, test, false);
}

Matrix membership_pvalues(const GroupModel& model, const MembershipTest& test) {
  return test_every_unit(model, test, true);
}

Vector membership_margins(const GroupModel& model, const IndexView& own) {
  require_group_model(model);
  require_own_groups(model, own);
  Vector margins(own.size());
  for_each_unit_block(model, 0, [&] {
    return [&](MomentBlock& block, Index first, Index count) {
      for (Index lane = 0; lane < count; ++lane) {
        margins[first + lane] = block.margin(lane, own[first + lane]);
      }
    };
  });
  return margins;
}

Matrix membership_autocorrelations(const GroupModel& model, const IndexView& own) {
  require_group_model(model);
  require_own_groups(model, own);
  Matrix answers(own.size(), 2);
  for_each_unit_block(model, 0, [&] {
    return [&](MomentBlock& block, Index first, Index count) {
      block.find_autocorrelations(own.segment(first, count), answers.middleRows(first, count));
    };
  });
  return answers;
}

Matrix membership_moments(const GroupModel& model) {
  require_group_model(model);
  const Index n_groups = model.time_effects.cols(), n_rivals = n_groups - 1;
  Matrix answers(n_rivals * n_groups, model.outcome.cols() * n_groups);
  for_each_unit_block(model, 100, [&] {
    return [&](MomentBlock& block, Index first, Index count) {
      Vector statistics(n_rivals);
      Matrix corr(n_rivals, n_rivals);
      for (Index g = 0; g < n_groups; ++g) {
        begin_group(model, block, g);
        block.find_covariances();
        for (Index lane = 0; lane < count; ++lane) {
          block.studentise(lane, statistics, corr);
          auto answer = answers.col((first + lane) * n_groups + g);
          answer.head(n_rivals) = statistics;
          std::copy_n(corr.data(), corr.size(), answer.data() + n_rivals);
        }
      }
    };
  });
  return answers;
}

}  // namespace panelinfer
