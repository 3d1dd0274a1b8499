// Latent groups, their membership tests, and the critical values behind those.

#include <utility>

#include "driver.hpp"
#include "panelinfer/correlation.hpp"
#include "panelinfer/fusion.hpp"
#include "panelinfer/grouping.hpp"
#include "panelinfer/max_distribution.hpp"
#include "panelinfer/membership.hpp"
#include "panelinfer/qlr.hpp"

namespace panelinfer::tests {
namespace {

GroupingProblem grouping_problem(const StridedView& outcome, const Matrix& covariate,
                                 Index n_covariates, bool time_effects, bool unit_effects) {
  GroupingProblem problem{
      {}, Matrix::Identity(n_covariates + 1, n_covariates + 1), time_effects, unit_effects};
  if (n_covariates > 0) problem.series.push_back(strided(covariate));
  problem.series.push_back(outcome);
  return problem;
}

/// The groups' sizes after a search, and after refining from arbitrary curves.
Matrix group_sizes(const GroupingProblem& problem, Index n_groups, Index n_starts) {
  const Index variables = problem.basis.rows(), periods = problem.series[0].rows();
  const Matrix draws = uniform(variables + 1, n_starts * (n_groups + 3));
  const Partition searched = search_groups(problem, n_groups, draws, n_starts, 2).back();
  const Partition refined =
      refine_groups(problem, uniform(periods, n_groups), Matrix::Ones(variables, n_groups));
  Matrix sizes(n_groups, 2);
  sizes.col(0) = group_moments(problem, searched.assignment, n_groups).counts;
  sizes.col(1) = group_moments(problem, refined.assignment, n_groups).counts;
  return sizes;
}

const Test grouping_test("grouping", [] {
  for (const auto& shape : {std::pair<Index, Index>{1, 1}, {2, 3}, {7, 45}}) {
    const Matrix covariate = uniform(shape.first, shape.second, 9);
    for_each_input(shape.first, shape.second, [&](const StridedView& outcome, bool is_valid) {
      for (const int model : {0, 1, 2, 3, 4}) {
        const auto problem = grouping_problem(outcome, covariate, model > 0, model < 3, model % 2);
        const Matrix sizes = group_sizes(problem, std::min<Index>(3, outcome.cols()), 2);
        CHECK(!is_valid || sizes.sum() == 2.0 * static_cast<double>(outcome.cols()));
      }
    });
  }
  // Starts run side by side on the smaller panel, and blocks of units on the larger.
  for (const auto& size : {std::pair<Index, Index>{1500, 3}, {20'000, 1}}) {
    Matrix outcome = uniform(12, size.first);
    for (Index i = 0; i < outcome.cols(); ++i) outcome(i % 3, i) += 3;
    const Matrix covariate = uniform(12, size.first, 9);
    const auto problem = grouping_problem(strided(outcome), covariate, 1, true, false);
    CHECK(same_on_any_threads([&] { return group_sizes(problem, 3, size.second); }));
  }
  // A panel too large to hold, with its units adjacent, is read where it lies.
  const Matrix by_unit = uniform(35'003, 30);
  const StridedView rows(by_unit.data(), 30, by_unit.rows(), {1, by_unit.rows()});
  const auto problem = grouping_problem(rows, by_unit, 0, true, false);
  const GroupMoments moments = group_moments(problem, IndexVector::Zero(by_unit.rows()), 1);
  const Matrix means = by_unit.colwise().mean();
  CHECK(std::abs(moments.squares.sum() / (by_unit.rowwise() - means.row(0)).squaredNorm() - 1) <
        1e-12);
  const Partition refined = refine_groups(problem, means.transpose(), Matrix::Ones(1, 1));
  CHECK(std::abs(refined.objective / moments.squares.sum() - 1) < 1e-12);
});

/// The profile for units whose slopes are these columns of two, with axes along the coordinates.
FusionProfile profile_of(const Matrix& slopes, double pull) {
  const Index n = slopes.cols();
  Matrix axes = Matrix::Zero(4, n), curvatures = uniform(2, n);
  axes.row(0).setOnes();
  axes.row(3).setOnes();
  curvatures(0, 0) = 0;
  return fusion_profile(slopes, curvatures, axes, Vector::Constant(n, pull), slopes.col(0));
}

const Test fusion_test("fusion", [] {
  for_each_input(2, 30, [](const StridedView& slopes, bool is_valid) {
    for (const double pull : {0.0, 0.3, 1e9}) {
      const FusionProfile profile = profile_of(slopes, pull);
      CHECK(!is_valid || (profile.value >= 0 && profile.distances[0] == 0));
    }
  });
  const Matrix slopes = factor_matrix(2, 20'000);
  CHECK(same_on_any_threads([&] { return profile_of(slopes, 0.3).hessian; }));
});

/// With an odd `variant` two groups are the same; from 2 on there are unit effects and a covariate.
/// 1 and 2 have AR(1) errors and estimated time effects.
GroupModel group_model(const StridedView& outcome, Index n_groups, int variant) {
  const Index periods = outcome.rows(), n_covariates = variant >= 2;
  GroupModel model{outcome,
                   std::vector<StridedView>(n_covariates, outcome),
                   factor_matrix(periods, n_groups, 5),
                   uniform(periods * n_covariates, n_groups),
                   variant >= 2,
                   variant == 2 && periods >= 4};
  if (variant == 1 || variant == 2) {
    model.autocorrelations = 0.95 * uniform(outcome.cols(), 1);
    model.averaged_in = IndexVector::LinSpaced(outcome.cols(), 0, n_groups - 1);
    model.group_sizes = Vector::LinSpaced(n_groups, 1, 9);
  }
  if (variant % 2) {
    model.time_effects.col(1) = model.time_effects.col(0);
    model.slopes.col(1) = model.slopes.col(0);
  }
  return model;
}

const Test membership_test("membership", [] {
  constexpr MembershipMethod methods[] = {MembershipMethod::kSns, MembershipMethod::kMax,
                                          MembershipMethod::kQlr};
  for (const auto& shape : {std::pair<Index, Index>{2, 1}, {7, 5}}) {
    for_each_input(shape.first, shape.second, [&](const StridedView& outcome, bool is_valid) {
      const IndexVector own = IndexVector::Zero(outcome.cols());
      for (const int variant : {0, 1, 2, 3}) {
        const GroupModel model = group_model(outcome, 4 - variant % 3, variant);
        CHECK(membership_margins(model, own).size() == own.size());
        CHECK(membership_moments(model).cols() == own.size() * model.time_effects.cols());
        const Matrix serial = membership_autocorrelations(model, own);
        CHECK(!is_valid ||
              ((serial.col(0).array().abs() < 1).all() && serial.col(1).minCoeff() >= 0));
        for (const MembershipMethod method : methods) {
          const MembershipTest test{method, variant % 2 ? kInf : 6, 1.1, 0.012};
          const Inclusion included = membership_included(model, test, 0.05, own);
          const Matrix pvalues = membership_pvalues(model, test);
          const Matrix statistics = membership_statistics(model, test);
          if (!is_valid) continue;
          CHECK(included.col(0).all() && !statistics.hasNaN());
          CHECK((included.col(1) == (pvalues.col(1).array() >= 0.05)).all());
        }
      }
    });
  }
  const Matrix outcome = factor_matrix(9, 6001);
  const IndexVector own = IndexVector::Zero(outcome.cols());
  const GroupModel model = group_model(strided(outcome), 4, 2);
  for (const MembershipMethod method : methods) {
    CHECK(same_on_any_threads([&]() -> Matrix {
      return membership_included(model, {method, 8, 1, 0.012}, 1e-4, own).cast<double>();
    }));
  }
  // With no unit effects a screen comes first, and tests that it leaves open wait in batches.
  const Matrix fewer = outcome.leftCols(1003);
  const GroupModel screened = group_model(strided(fewer), 4, 0);
  for (const MembershipMethod method : methods) {
    const MembershipTest test{method, 8, 1, 0.012};
    const Inclusion included = membership_included(screened, test, 0.02, own.head(fewer.cols()));
    CHECK((included == (membership_pvalues(screened, test).array() >= 0.02)).rightCols(3).all());
  }
  CHECK(same_on_any_threads([&] { return membership_autocorrelations(model, own); }));
  GroupModel explosive = model, mismatched = model;
  explosive.autocorrelations[7] = 1;
  mismatched.group_sizes.resize(0);
  CHECK(throws<std::invalid_argument>([&] { membership_margins(explosive, own); }));
  CHECK(throws<std::invalid_argument>([&] { membership_margins(mismatched, own); }));
});

Matrix equicorrelated(Index dimension, double correlation) {
  Matrix corr = Matrix::Constant(dimension, dimension, correlation);
  corr.diagonal().setOnes();
  return corr;
}

const Test correlation_test("correlation", [] {
  CHECK(correlation_fault(equicorrelated(4, 0.3)) == CorrelationFault::kNone);
  CHECK(correlation_fault(equicorrelated(4, 1)) == CorrelationFault::kSingular);
  CHECK(correlation_fault(equicorrelated(4, -0.5)) == CorrelationFault::kIndefinite);
  for_each_input(3, 3, [](const StridedView& data, bool) {
    Matrix corr = data;
    corr.diagonal().setOnes();
    CHECK(correlation_fault(corr) != CorrelationFault::kDiagonal);
  });
});

const Test critical_values_test("critical_values", [] {
  for (const double df : {1.0, 6.5, kInf}) {
    const Student law(df);
    for (const double tail : {kMinTail, 1e-5, 0.9}) {
      CHECK(std::abs(law.tail(law.quantile(tail)) / tail - 1) < 1e-6);
      for (const Index dimension : {1, 2, 3}) {
        for (const double correlation : {-0.5, 0.3, 1.0}) {
          const Matrix corr = equicorrelated(dimension, correlation);
          const double critical = max_quantile(corr, tail, law);
          CHECK(std::abs(max_tail(corr, critical, law) / tail - 1) < 1e-6);
        }
      }
      const Vector weights = chibar_weights(equicorrelated(5, 0.3));
      CHECK(chibar_tail(weights, chibar_quantile(weights, tail, law), law) < 1.001 * tail);
    }
    for (const double x : {-kInf, 0.0, 1e200, kInf}) {
      CHECK(std::abs(law.cdf(x) + law.tail(x) - 1) < 1e-9);
      CHECK(max_tail(equicorrelated(3, 0.3), x, law) >= 0.999 * law.tail(x));
      CHECK(qlr_statistic(Vector::Constant(3, x), equicorrelated(3, 0.3)) >= 0);
    }
  }
  const Student law(6);
  CHECK(max_tail_below(equicorrelated(kMaxLatticeDimension, 1), 3, law, 0.1));
  CHECK(same_on_any_threads([&]() -> Matrix {
    return Vector::Constant(1, max_quantile(equicorrelated(5, 0.3), 1e-5, law));
  }));
  CHECK(same_on_any_threads([] { return chibar_weights(equicorrelated(8, 0.3)); }));
  // Nearly equal entries, with a focused sample and with a flat one.
  for (const double tail : {0.1, 0.9}) {
    const double critical = max_quantile(equicorrelated(4, 0.98), tail, law);
    CHECK(std::abs(max_tail(equicorrelated(4, 0.98), critical, law) / tail - 1) < 1e-3);
  }
  const double exact = chibar_tail(chibar_weights(equicorrelated(6, 0.3)), 9, law);
  for (const double factor : {0.9, 1 - 1e-9, 1 + 1e-9, 1.1}) {
    CHECK(chibar_tail_below(equicorrelated(6, 0.3), 9, law, factor * exact) == (factor > 1));
  }
  CHECK(qlr_statistic(Vector::LinSpaced(6, -2, 2), equicorrelated(6, 0.3)) > 4);
  CHECK(throws<std::invalid_argument>([] { chibar_weights(equicorrelated(3, 1)); }));
  CHECK(throws<std::invalid_argument>([&] { max_tail(equicorrelated(25, 0), 1, law); }));
});

}  // namespace
}  // namespace panelinfer::tests
