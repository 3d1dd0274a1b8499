#include "panelinfer/refit.hpp"

#include "averaging.hpp"
#include "design.hpp"
#include "lasso_choice.hpp"
#include "panelinfer/anchor.hpp"

namespace panelinfer::bindings {
namespace {

/// (periods, basis, targets, without, adds_mean_gap)
using RoundTuple = std::tuple<IndexVector, Matrix, Array, IndexMatrix, bool>;

/// (combined, rss, sizes, support, weights)
py::tuple to_tuple(RoundFits& round) {
  const auto n_jobs = static_cast<Index>(round.fits.size());
  Vector rss(n_jobs);
  IndexVector sizes(n_jobs);
  for (Index k = 0; k < n_jobs; ++k) {
    rss[k] = round.fits[k].rss;
    sizes[k] = round.fits[k].support.size();
  }
  IndexVector support(sizes.sum());
  Vector weights(sizes.sum());
  for (Index k = 0, first = 0; k < n_jobs; first += sizes[k++]) {
    support.segment(first, sizes[k]) = round.fits[k].support;
    weights.segment(first, sizes[k]) = round.fits[k].weights;
  }
  return py::make_tuple(std::move(round.combined), std::move(rss), std::move(sizes),
                        std::move(support), std::move(weights));
}

std::vector<Round> to_rounds(std::vector<RoundTuple>& tuples) {
  std::vector<Round> rounds;
  for (auto& [periods, basis, targets, without, adds_mean_gap] : tuples) {
    rounds.push_back(
        {std::move(periods), std::move(basis), view(targets), std::move(without), adds_mean_gap});
  }
  return rounds;
}

template <typename Solve>
py::list run_rounds(DesignTuple& design, std::vector<RoundTuple>& tuples, const Solve& solve) {
  const Design donors = to_design(design);
  const std::vector<Round> rounds = to_rounds(tuples);
  py::list results;
  for (RoundFits& round : without_gil([&] { return solve(donors, rounds); })) {
    results.append(to_tuple(round));
  }
  return results;
}

const Topic refit([](py::module_& m) {
  m.def(
      "refit_constrained",
      [](DesignTuple donors, std::vector<RoundTuple> rounds, const std::string& constraint,
         double radius) {
        return run_rounds(donors, rounds, [&](const Design& x, const std::vector<Round>& all) {
          return refit_constrained(x, all, to_constraint(constraint), radius);
        });
      },
      "donors"_a, "rounds"_a, "constraint"_a, "radius"_a);

  m.def(
      "refit_blend",
      [](DesignTuple donors, std::vector<RoundTuple> tuples, double decay, double penalty) {
        const Design x = to_design(donors);
        const std::vector<Round> rounds = to_rounds(tuples);
        return without_gil([&] { return refit_blend(x, rounds, decay, penalty); });
      },
      "donors"_a, "rounds"_a, "decay"_a, "penalty"_a);

  m.def(
      "anchor",
      [](const IndexVector& times, std::vector<std::tuple<IndexVector, Array, py::array>> tuples) {
        std::vector<Predicted> batches;
        for (auto& [periods, targets, given] : tuples) {
          require(
              py::isinstance<py::array_t<double, py::array::f_style>>(given) && given.ndim() == 2,
              "the predictions must be a matrix of doubles in Fortran order");
          Eigen::Map<Matrix> predictions(static_cast<double*>(given.mutable_data()), given.shape(0),
                                         given.shape(1));
          batches.push_back({std::move(periods), view(targets), predictions});
        }
        return without_gil([&] { return anchor(times, batches); });
      },
      "times"_a, "batches"_a);

  m.def(
      "refit_forward",
      [](DesignTuple donors, std::vector<RoundTuple> rounds, const std::vector<Vector>& hurdles) {
        return run_rounds(donors, rounds, [&](const Design& x, const std::vector<Round>& all) {
          return refit_forward(x, all, hurdles);
        });
      },
      "donors"_a, "rounds"_a, "hurdles"_a);

  m.def(
      "refit_lasso",
      [](DesignTuple donors, std::vector<RoundTuple> rounds,
         const std::vector<LassoChoiceTuple>& tuples) {
        std::vector<LassoChoice> choices;
        for (const auto& tuple : tuples) choices.push_back(to_lasso_choice(tuple));
        return run_rounds(donors, rounds, [&](const Design& x, const std::vector<Round>& all) {
          return refit_lasso(x, all, choices);
        });
      },
      "donors"_a, "rounds"_a, "choices"_a);

  m.def(
      "refit_averages",
      [](DesignTuple donors, std::vector<RoundTuple> rounds, const IndexVector& times,
         const std::vector<AveragingTuple>& tuples) {
        std::vector<AveragingSettings> settings;
        for (const AveragingTuple& each : tuples) settings.push_back(to_averaging_settings(each));
        return run_rounds(donors, rounds, [&](const Design& x, const std::vector<Round>& all) {
          return refit_averages(x, all, times, settings);
        });
      },
      "donors"_a, "rounds"_a, "times"_a, "settings"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
