#include "panelinfer/membership.hpp"

#include <algorithm>
#include <bitset>
#include <cmath>
#include <cstring>
#include <optional>

#include "moment_block.hpp"
#include "moment_screen.hpp"
#include "panelinfer/parallel.hpp"
#include "unit_test.hpp"

namespace panelinfer {
namespace membership {
namespace {

void require_group_numbers(const GroupModel& model, const IndexView& own) {
  const Index n_groups = model.time_effects.cols();
  Index n_faults = 0;
  for (Index i = 0; i < own.size(); ++i) n_faults += (own[i] < 0) + (own[i] >= n_groups);
  require(n_faults == 0, "own must hold group numbers");
}

void require_own_groups(const GroupModel& model, const IndexView& own) {
  require(own.size() == model.outcome.cols(), "own must have an entry for each unit");
  require_group_numbers(model, own);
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

/// Calls body(first, end) on runs that cover the units. `test_cost` is the work for one unit and
/// group.
void for_each_unit_run(const GroupModel& model, double test_cost,
                       const std::function<void(Index, Index)>& body) {
  const Index n_units = model.outcome.cols(), n_groups = model.time_effects.cols();
  const double unit_cost = static_cast<double>(n_groups) *
                           (static_cast<double>(n_groups * model.outcome.rows()) + test_cost);
  const Index span = 16 * static_cast<Index>(std::clamp(8e4 / unit_cost, 1.0, 256.0));
  parallel_for((n_units + span - 1) / span, static_cast<double>(span) * unit_cost,
               [&](Index task) { body(task * span, std::min(n_units, (task + 1) * span)); });
}

/// Loads each block of units and hands it, with its first unit and their number, to a visitor. Each
/// task has its own visitor from `make_visitor`.
template <typename MakeVisitor>
void for_each_unit_block(const GroupModel& model, double test_cost,
                         const MakeVisitor& make_visitor) {
  for_each_unit_run(model, test_cost, [&](Index first, Index end) {
    MomentBlock block(model);
    auto visit = make_visitor();
    for (; first < end; first += kLanes) {
      const Index count = std::min(kLanes, end - first);
      block.load(Batch::run(first, count));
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
        unit_test.prepare(block);
        for (Index lane = 0; lane < count; ++lane) {
          const double statistic = unit_test.take(lane);
          answers(first + lane, g) = want_pvalue ? unit_test.pvalue() : statistic;
        }
      }
    };
  });
  return answers;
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
      thresholds_ = {n_rivals == 1 ? test.factor * std::sqrt(bounds_.low) : 0,
                     test.factor * std::sqrt(bounds_.high) * widest,
                     bounds_.low * test.factor * test.factor * (1 - 1e-3)};
    } else {
      thresholds_ = {test.factor * std::min(bounds_.low, bounds_.low * widest),
                     test.factor * std::max(bounds_.high, 0.0) * widest, 0};
    }
  }

  const Thresholds& thresholds() const { return thresholds_; }

  /// The lanes, one bit each, that are `kept` already or whose test does not reject.
  unsigned decide(MomentBlock& block, unsigned kept) {
    Lanes over_low, over_high;
    block.compare(thresholds_.low, thresholds_.high, over_low, over_high);
    kept |= negative_lanes(over_low);
    unsigned open = kAllLanes & ~(kept | negative_lanes<double>(-over_high));
    if (!open) return kept;

    block.find_covariances(unit_test_.needs_corr());
    if (unit_test_.is_qlr() && !unit_test_.is_small_qlr()) {
      Lanes ridge = Lanes::Zero(), determinant;
      // First without the ridge, which needs the determinant. A pass costs as much as a few units.
      for (std::size_t pass = 0; pass < 2 && std::bitset<32>(open).count() > 1 + 4 * pass; ++pass) {
        kept |= open & block.qlr_below(thresholds_.qlr, ridge, determinant);
        open &= ~kept;
        // The determinant is never understated, so neither is the bound with this ridge.
        ridge = (test_.regularization - determinant).max(0.0);
      }
    }
    if (open) unit_test_.prepare(block);
    for (; open; open &= open - 1) {
      const int lane = simd::lowest_bit(open);
      unit_test_.take(lane);
      kept |= static_cast<unsigned>(!unit_test_.rejects(bounds_)) << lane;
    }
    return kept;
  }

 private:
  const MembershipTest& test_;
  UnitTest unit_test_;
  CriticalBounds bounds_;
  Thresholds thresholds_;
};

/// Writes the first `count` bits of `mask` as truth values, eight at a time.
void write_lanes(unsigned mask, Index count, bool* answers) {
  static const auto bytes = [] {
    std::array<std::array<bool, 8>, 256> table;
    for (std::size_t i = 0; i < 256 * 8; ++i) table[i / 8][i % 8] = i / 8 >> i % 8 & 1;
    return table;
  }();
  Index lane = 0;
  for (; lane + 8 <= count; lane += 8) {
    std::memcpy(answers + lane, bytes[mask >> lane & 255].data(), sizeof bytes[0]);
  }
  for (; lane < count; ++lane) answers[lane] = mask >> lane & 1;
}

/// Decides the units from `first` to `end`. With a `screen`, each test that it leaves open waits
/// until there is a whole batch of them for its group.
void include_units(const GroupModel& model, BlockDecider decider,
                   std::optional<MomentScreen> screen, const IndexView& own, Index first, Index end,
                   Inclusion& included) {
  const Index n_groups = included.cols();
  MomentBlock block(model);
  std::vector<unsigned> members(n_groups);
  std::vector<Batch> waiting(n_groups);
  const auto decide_waiting = [&](Index g) {
    Batch& batch = waiting[g];
    block.load(batch);
    begin_group(model, block, g);
    const unsigned kept = decider.decide(block, kAllLanes & ~batch.lanes());
    for (Index lane = 0; lane < batch.count; ++lane)
      included(batch.units[lane], g) = kept >> lane & 1;
    batch.count = 0;
  };
  for (; first < end; first += kLanes) {
    const Batch batch = Batch::run(first, std::min(kLanes, end - first));
    screen ? screen->load(batch) : block.load(batch);
    std::fill(members.begin(), members.end(), kAllLanes & ~batch.lanes());
    for (Index lane = 0; lane < batch.count; ++lane) members[own[first + lane]] |= 1U << lane;
    for (Index g = 0; g < n_groups; ++g) {
      if (!screen) begin_group(model, block, g);
      auto [kept, open] =
          screen ? screen->decide(g, members[g]) : Verdicts{decider.decide(block, members[g]), 0};
      write_lanes(kept, batch.count, &included(first, g));
      for (; open; open &= open - 1) {
        waiting[g].units[waiting[g].count++] = first + simd::lowest_bit(open);
        if (waiting[g].count == kLanes) decide_waiting(g);
      }
    }
  }
  for (Index g = 0; g < n_groups; ++g) {
    if (waiting[g].count > 0) decide_waiting(g);
  }
}

}  // namespace
}  // namespace membership

Inclusion membership_included(const GroupModel& model, const MembershipTest& test, double tail,
                              const IndexView& own) {
  using namespace membership;
  require_group_model(model);
  require(own.size() == model.outcome.cols(), "own must have an entry for each unit");
  require(tail >= kMinTail && tail < 1, "tail must be from 1e-100 to below 1");
  const Index n_groups = model.time_effects.cols();
  const BlockDecider decider(test, n_groups - 1, tail, own.size());
  std::optional<MomentScreen> screen;
  if (MomentScreen::suits(model)) screen.emplace(model, decider.thresholds());
  Inclusion included(own.size(), n_groups);
  const bool is_slow = n_groups > 4 && test.method != MembershipMethod::kSns;
  for_each_unit_run(model, is_slow ? 1e3 : 0, [&](Index first, Index end) {
    require_group_numbers(model, own.segment(first, end - first));
    include_units(model, decider, screen, own, first, end, included);
  });
  return included;
}

Matrix membership_statistics(const GroupModel& model, const MembershipTest& test) {
  return membership::test_every_unit(model, test, false);
}

Matrix membership_pvalues(const GroupModel& model, const MembershipTest& test) {
  return membership::test_every_unit(model, test, true);
}

Vector membership_margins(const GroupModel& model, const IndexView& own) {
  using namespace membership;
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
  using namespace membership;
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
  using namespace membership;
  require_group_model(model);
  const Index n_groups = model.time_effects.cols(), n_rivals = n_groups - 1;
  Matrix answers(n_rivals * n_groups, model.outcome.cols() * n_groups);
  for_each_unit_block(model, 100, [&] {
    return [&](MomentBlock& block, Index first, Index count) {
      std::vector<membership::Lanes> packed;
      Vector statistics(n_rivals);
      Matrix corr(n_rivals, n_rivals);
      for (Index g = 0; g < n_groups; ++g) {
        begin_group(model, block, g);
        block.find_covariances();
        block.studentise(packed);
        for (Index lane = 0; lane < count; ++lane) {
          unpack_lane(packed, lane, statistics, corr);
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
