#include "panelinfer/max_distribution.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "nearest_axis.hpp"

namespace panelinfer {
namespace {

constexpr double kQuadratureTolerance = 1e-10;

// The Gauss-Kronrod rule with 7 and 15 points: node, Kronrod weight, Gauss weight.
constexpr std::array<std::array<double, 3>, 8> kKronrodRule{{
    {0.0, 0.209482141084727828, 0.417959183673469388},
    {0.207784955007898468, 0.204432940075298892, 0.0},
    {0.405845151377397167, 0.190350578064785410, 0.381830050505118945},
    {0.586087235467691130, 0.169004726639267903, 0.0},
    {0.741531185599394440, 0.140653259715525919, 0.279705391489276668},
    {0.864864423359769073, 0.104790010322250184, 0.0},
    {0.949107912342758525, 0.063092092629978553, 0.129484966168869693},
    {0.991455371120812639, 0.022935322010529225, 0.0},
}};

template <typename Integrand>
double kronrod_integral(const Integrand& f, double low, double high, double tolerance,
                        int depth = 0) {
  const double middle = (low + high) / 2, radius = (high - low) / 2;
  double kronrod = 0, gauss = 0;
  for (const auto& [node, kronrod_weight, gauss_weight] : kKronrodRule) {
    const double sum =
        node == 0 ? f(middle) : f(middle - radius * node) + f(middle + radius * node);
    kronrod += kronrod_weight * sum;
    gauss += gauss_weight * sum;
  }
  if (!(radius * std::abs(kronrod - gauss) > tolerance) || depth == 40) return radius * kronrod;
  return kronrod_integral(f, low, middle, tolerance, depth + 1) +
         kronrod_integral(f, middle, high, tolerance, depth + 1);
}

/// P(max X > x) in up to three dimensions.
///
/// Move the matrix in a straight line from all ones, where the answer is the tail of one entry, to
/// `corr`. By Plackett's identity each pair then adds (1/π) ∫ K(x² / cos² θ) P(θ) dθ, over θ up to
/// arccos(ρ) / 2. K is the planar tail, and P the probability that the third entry is below x when
/// the pair is at x. Every term is positive, so no digits cancel.
double plackett_tail(const MatrixView& corr, double x, const Student& law,
                     double tolerance = kQuadratureTolerance) {
  const double single = law.tail(x);
  if (corr.rows() == 1 || single < 1e-290 || single == 1) return single;
  const bool has_third = corr.rows() == 3;
  const auto distance = [&](Index i, Index j) { return std::clamp(1 - corr(i, j), 0.0, 2.0); };
  std::array<double, 3> sides{distance(1, 0), 0, 0};
  if (has_third) sides = {distance(1, 0), distance(2, 0), distance(2, 1)};
  std::sort(sides.begin(), sides.end());
  // At a share t of the way the determinant is t² (area - 2t·product).
  const double product = sides[0] * sides[1] * sides[2];
  const double area = 4 * sides[0] * sides[1] - std::pow(sides[0] + (sides[1] - sides[2]), 2);

  double total = 0;
  for (std::size_t pair = 0; pair < 3; ++pair) {
    const double side = sides[pair];
    if (side == 0) continue;
    const double offset = x * (sides[pair == 0] + (sides[pair == 2 ? 1 : 2] - side));
    const double shrink = 4 * product / side;
    const auto integrand = [&](double half_tangent) {
      const double square = half_tangent * half_tangent, inverse = 1 / (1 + square);
      const double sine = 2 * half_tangent * inverse;
      const double secant = (1 + square) / std::max(1 - square, 1e-30);
      const double length = x * x * secant * secant;
      const double density = law.planar_tail(length) * inverse;
      if (!has_third) return density;
      const double variance = std::max(area - shrink * sine * sine, 1e-300) * law.inflation(length);
      return density * law.cdf(offset * sine * secant / std::sqrt(variance));
    };
    const double end = std::sqrt(side / 2) / (1 + std::sqrt(1 - side / 2));
    total += kronrod_integral(integrand, 0, end, tolerance * single);
  }
  return std::min(single + total * 2 / static_cast<double>(EIGEN_PI), 1.0);
}

void require_correlation_shape(const MatrixView& corr) {
  require(corr.rows() == corr.cols() && corr.rows() >= 1, "corr must be square");
  require(corr.rows() <= kMaxLatticeDimension, "the dimension must be at most 24");
  require(corr.allFinite(), "corr must be finite");
}

/// `corr` without the entries that repeat an earlier one.
Matrix distinct_entries(const MatrixView& corr) {
  std::vector<Index> kept;
  for (Index j = 0; j < corr.rows(); ++j) {
    const auto repeats = [&](Index i) { return corr(j, i) > 1 - 1e-12; };
    if (std::none_of(kept.begin(), kept.end(), repeats)) kept.push_back(j);
  }
  return corr(kept, kept);
}

/// The tail, refined until it is accurate or clearly on one side of `level`, if that is not NaN.
double max_tail_against(const MatrixView& corr, double x, const Student& law, double level) {
  require_correlation_shape(corr);
  require(!std::isnan(x), "the threshold must be a number");
  if (corr.rows() <= 3) {
    const double rough = std::isnan(level) ? level : plackett_tail(corr, x, law, 1e-5);
    return std::abs(rough - level) > 1e-3 * level ? rough : plackett_tail(corr, x, law);
  }
  const Matrix distinct = distinct_entries(corr);
  if (distinct.rows() <= 3) return plackett_tail(distinct, x, law);
  if (const double single = law.tail(x); single < 1e-290 || single == 1) return single;
  return NearestAxis(distinct, law, x).refined_tail(level);
}

}  // namespace

double max_tail(const MatrixView& corr, double x, const Student& law) {
  return max_tail_against(corr, x, law, std::nan(""));
}

bool max_tail_below(const MatrixView& corr, double x, const Student& law, double tail) {
  return max_tail_against(corr, x, law, tail) < tail;
}

double max_quantile(const MatrixView& corr, double tail, const Student& law) {
  require_correlation_shape(corr);
  require(tail >= kMinTail && tail < 1, "tail must be from 1e-100 to below 1");
  const Matrix distinct = corr.rows() <= 3 ? Matrix(corr) : distinct_entries(corr);
  const double low = law.quantile(tail);
  const double high = law.quantile(tail / static_cast<double>(distinct.rows()));
  if (distinct.rows() <= 3) {
    const auto tail_at = [&](double x) { return plackett_tail(distinct, x, law); };
    return invert_tail(tail_at, tail, low, high, kQuadratureTolerance);
  }

  // A first sample shows roughly where the root is, and the second is drawn for that threshold.
  const auto root = [&](NearestAxis& sample, double tolerance) {
    const auto tail_at = [&](double x) {
      sample.set_threshold(x);
      return sample.tail();
    };
    return invert_tail(tail_at, tail, low, high, tolerance);
  };
  NearestAxis pilot(distinct, law, low);
  const double rough = root(pilot, 0.03);
  NearestAxis sample = tail > 0.5 ? pilot : NearestAxis(distinct, law, rough);
  sample.refined_tail(std::nan(""));
  return root(sample, 1e-6);
}

}  // namespace panelinfer
