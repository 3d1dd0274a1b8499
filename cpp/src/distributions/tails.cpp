#include "panelinfer/tails.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace panelinfer {
namespace {

// Beyond this, t and normal tails agree to rounding.
constexpr double kNormalDf = 1e20;
constexpr double kMaxSeriesDf = 120;

double student_density_at_zero(double df) {
  const double half_turn = static_cast<double>(EIGEN_PI);
  if (df < 200) return std::tgamma((df + 1) / 2) / std::tgamma(df / 2) / std::sqrt(half_turn * df);
  const double x = 2 / df;  // Stirling's series for the ratio of the two gamma functions
  return std::exp(x * (-1.0 / 8 + x * x * (1.0 / 192 - x * x / 640))) / std::sqrt(2 * half_turn);
}

/// x^a y^b / (B(a, b) I_x(a, b)) for y = 1 - x, by the continued fraction of DiDonato and Morris
/// (1992). Unlike the usual one it loses no digits when a is large and x near 1.
double beta_fraction(double a, double b, double x, double y) {
  const double offset = a * y - b * x + 1;
  double value = a * offset / (a + 1), upper = value, lower = 0;
  for (double m = 1; m < 1000; ++m) {
    const double middle = a + 2 * m - 1, shared = m * (b - m) * x / middle;
    const double numerator = shared * x * (a + m - 1) * (a + b + m - 1) / middle;
    const double denominator = m + shared + (a + m) * (offset + m * (2 - x)) / (middle + 2);
    lower = 1 / (denominator + numerator * lower);
    upper = denominator + numerator / upper;
    value *= upper * lower;
    if (std::abs(upper * lower - 1) < 1e-15) return value;
  }
  throw ConvergenceError("the continued fraction for a t probability did not converge");
}

}  // namespace

Student::Student(double df) : df_(df), inverse_df_(df < kNormalDf ? 1 / df : 0) {
  require(df >= 1, "df must be at least 1");
  density_at_zero_ = student_density_at_zero(df);
  if (df < 2 || df > kMaxSeriesDf || df != std::floor(df)) return;
  series_.push_back(1);
  for (double k = 1 + std::fmod(df, 2); k < df - 1; k += 2) {
    series_.push_back(series_.back() * k / (k + 1));
  }
}

double Student::planar_tail(double s) const {
  if (inverse_df_ == 0) return std::exp(-s / 2);
  if (series_.empty()) return std::exp(-df_ / 2 * std::log1p(s * inverse_df_));
  double base = 1 / inflation(s);
  const int df = static_cast<int>(df_);
  double power = df % 2 ? std::sqrt(base) : 1;
  for (int bits = df / 2; bits; bits /= 2, base *= base) {
    if (bits % 2) power *= base;
  }
  return power;
}

// A step is radial_tail(dim + 2, s) - radial_tail(dim, s). This is the one from dimension 1.
double Student::first_step(double s) const {
  return 2 * density_at_zero_ * std::sqrt(s / inflation(s)) * planar_tail(s);
}

// The step from dim + 2 over the step from dim.
double Student::step_ratio(double dim, double s) const {
  return s * inflation(dim) / (inflation(s) * (dim + 2));
}

double Student::two_sided_tail(double s) const {
  if (inverse_df_ == 0) return std::erfc(std::sqrt(s / 2));
  if (std::isinf(s)) return 0;
  double step = first_step(s);
  if (s > std::min(df_, 8.0)) {
    return step / 2 / beta_fraction(df_ / 2, 0.5, 1 / inflation(s), s / (df_ + s));
  }
  double inside = 0;  // the radial tail rises to 1 with the dimension, so the steps sum to this
  for (double dim = 1; step > 1e-17; dim += 2) {
    inside += step;
    step *= step_ratio(dim, s);
  }
  return 1 - inside;
}

double Student::tail(double x) const {
  const double half = two_sided_tail(x * x) / 2;
  return x < 0 ? 1 - half : half;
}

double Student::cdf(double x) const {
  if (series_.empty() || std::abs(x) > 1e100) return tail(-x);
  const double inverse = 1 / (df_ + x * x), cos_squared = df_ * inverse;
  double sum = 0;
  for (auto k = series_.size(); k--;) sum = sum * cos_squared + series_[k];
  if (static_cast<int>(df_) % 2 == 0) return (1 + x * std::sqrt(inverse) * sum) / 2;
  const double tangent = x * std::sqrt(inverse_df_);
  return 0.5 + (std::atan(tangent) + tangent * cos_squared * sum) / static_cast<double>(EIGEN_PI);
}

double Student::radial_tail(Index dim, double s) const {
  if (std::isinf(s)) return 0;
  const bool odd = dim % 2;
  double total = odd ? two_sided_tail(s) : 0, step = odd ? first_step(s) : planar_tail(s);
  for (Index reached = odd; reached < dim; reached += 2) {
    total += step;
    step *= step_ratio(static_cast<double>(reached), s);
  }
  return total;
}

double Student::radial_mixture_tail(const VectorView& weights, double s) const {
  if (std::isinf(s)) return 0;
  double tails[] = {0, two_sided_tail(s)}, steps[] = {planar_tail(s), first_step(s)}, total = 0;
  for (Index dim = 0; dim < weights.size(); ++dim) {
    total += weights[dim] * tails[dim % 2];
    tails[dim % 2] += steps[dim % 2];
    steps[dim % 2] *= step_ratio(static_cast<double>(dim), s);
  }
  return total;
}

double Student::quantile(double probability) const {
  require(probability > 0 && probability < 1, "a tail must lie between 0 and 1");
  if (probability > 0.5) return -quantile(1 - probability);
  // Twice the tail at x is at most planar_tail(x²), whose inverse is explicit.
  const double normal = -2 * std::log(2 * probability);
  const double square = inverse_df_ == 0 ? normal : df_ * std::expm1(normal * inverse_df_);
  const double high = std::sqrt(square), low = probability < 0.1 ? high / 2 : 0;
  return invert_tail([&](double x) { return tail(x); }, probability, low, high, 1e-13);
}

double invert_tail(const std::function<double(double)>& tail, double target, double low,
                   double high, double tolerance) {
  // The log of a tail is close to linear in asinh x, so false position converges in a few steps.
  const auto excess = [&](double x) {
    return std::log(std::max(tail(x), std::numeric_limits<double>::min()) / target);
  };
  double old_excess = excess(low);
  if (old_excess <= tolerance) return low;
  double new_excess = excess(high);
  if (new_excess >= -tolerance) return high;
  double old_point = std::asinh(low), new_point = std::asinh(high);
  for (int step = 0; step < 200; ++step) {
    const double width = new_point - old_point;
    // Where a tail levels off at 1 that fails, so a long search bisects at every other step.
    const double share = step > 10 && step % 2 ? 0.5 : new_excess / (new_excess - old_excess);
    const double point = new_point - share * width;
    const double x = std::sinh(point), value = excess(x);
    if (std::abs(value) <= tolerance || std::abs(width) <= 1e-14 * std::abs(point)) return x;
    if ((value > 0) != (new_excess > 0)) {
      old_point = new_point;
      old_excess = new_excess;
    } else {  // Anderson and Björck's damping keeps the far end from stalling
      const double damping = 1 - value / new_excess;
      old_excess *= damping > 0 ? damping : 0.5;
    }
    new_point = point;
    new_excess = value;
  }
  throw ConvergenceError("the search for a quantile did not converge");
}

}  // namespace panelinfer
