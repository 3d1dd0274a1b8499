#include "nearest_axis.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <random>

#include "panelinfer/max_distribution.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

// Single precision is ample for directions: its errors are 1e-7 and average out.
constexpr int kDirectionBatch = 32;
using DirectionBatch = Eigen::Array<float, kDirectionBatch, 1>;

constexpr int kAngleBins = 512, kCellsPerBin = 8;
constexpr Index kFirstLatticeSize = 32;
constexpr Index kLastLatticeSize = 1 << 19;
constexpr Index kMostRayDimension = 8, kMostRays = 2048;
constexpr int kQuantileBits = 14;
constexpr double kLeastDensity = 1e-30;
// Below this focus the event is common, and q is flat.
constexpr double kLeastFocus = 0.5;
// The promised 1e-3 is more than six of these.
constexpr double kLatticeStandardError = 1.5e-4;
// An estimate this many standard errors from a level is on the side where it will stay.
constexpr double kClearStandardErrors = 8;

// Chosen one component at a time, for a small weighted P2 error at each of 2^7 to 2^16 points.
constexpr std::array<std::uint32_t, kMaxLatticeDimension> kLatticeGenerator{
    1,      987877, 435561, 905047, 790045, 795069,  5137,   372611,
    283795, 408251, 889161, 38649,  504743, 7875,    274293, 136127,
    635289, 609831, 541971, 946739, 444439, 1031053, 958869, 337505};

/// Normal quantiles on a grid, rising and then falling, which makes the integrand periodic.
std::vector<float> folded_normal_quantiles() {
  constexpr std::size_t size = 1 << kQuantileBits;
  const double root_two_pi = std::sqrt(2 * static_cast<double>(EIGEN_PI));
  std::vector<float> table(2 * size);
  double x = 0;
  for (std::size_t i = size / 2; i < size; ++i) {
    const double tail = 1 - (static_cast<double>(i) + 0.5) / size;
    for (double step = 1; std::abs(step) > 1e-6; x += step) {
      step = (std::erfc(x / std::sqrt(2.0)) / 2 - tail) * root_two_pi * std::exp(x * x / 2);
    }
    table[i] = table[2 * size - 1 - i] = static_cast<float>(x);
    table[size - 1 - i] = table[size + i] = static_cast<float>(-x);
  }
  return table;
}

/// Appends the frame of one axis. Cholesky's method with pivoting puts the largest variances on
/// the first coordinates, where the lattice is most even. Coordinates change sign from axis to
/// axis, or axes that are alike would all make the same errors.
void append_axis_frame(const MatrixView& corr, Index own, bool for_rays,
                       std::vector<float>& frames) {
  const Index dim = corr.rows();
  Matrix rest = corr, factor = Matrix::Zero(dim, dim);
  std::vector<Index> left(static_cast<std::size_t>(dim));
  std::iota(left.begin(), left.end(), 0);
  // A ray depends most on the axes that are near its own.
  const auto sway = [&](Index i) {
    return rest(i, i) / (for_rays ? std::pow(1 - corr(i, own), 2) : 1);
  };
  const auto by_variance = [&](Index i, Index j) { return sway(i) < sway(j); };
  for (Index k = 0; k < dim; ++k) {
    const Index pivot = k == 0 ? own : *std::max_element(left.begin(), left.end(), by_variance);
    if (const double variance = rest(pivot, pivot); variance > 1e-13) {
      for (const Index i : left) {
        const double most = std::sqrt(std::max(rest(i, i), 0.0));  // passed only by rounding
        factor(i, k) = std::clamp(rest(i, pivot) / std::sqrt(variance), -most, most);
      }
      for (const Index i : left) rest.col(i) -= factor(i, k) * factor.col(k);
    }
    left.erase(std::find(left.begin(), left.end(), pivot));
    if (k == 0) continue;
    frames.push_back(static_cast<float>(1 - corr(pivot, own)));
    for (Index j = 1; j <= k; ++j) {
      const bool flips = (own + 1) * Index{kLatticeGenerator[static_cast<std::size_t>(j)]} >> 8 & 1;
      frames.push_back(static_cast<float>(flips ? -factor(pivot, j) : factor(pivot, j)));
    }
  }
}

/// The places, in bins, at which the distribution function `below` reaches each of `levels`.
DirectionBatch places_at_levels(const float* below, const DirectionBatch& levels) {
  std::array<int, kDirectionBatch> bins{};
  for (int step = kAngleBins / 2; step > 0; step /= 2) {
    for (int i = 0; i < kDirectionBatch; ++i)
      bins[i] += (below[bins[i] + step] <= levels[i]) * step;
  }
  DirectionBatch places;
  for (int i = 0; i < kDirectionBatch; ++i) {
    const float* edges = below + bins[i];
    places[i] = static_cast<float>(bins[i]) + (levels[i] - edges[0]) / (edges[1] - edges[0]);
  }
  return places;
}

/// The entries of the fine `table` at `cells`, whose ends stand for all that lies beyond them.
DirectionBatch look_up_cells(const float* table, const DirectionBatch& cells) {
  const Eigen::Array<int, kDirectionBatch, 1> at =
      cells.max(0.0F).min(float{kAngleBins * kCellsPerBin - 1}).cast<int>();
  DirectionBatch found;
  for (int i = 0; i < kDirectionBatch; ++i) found[i] = table[at[i]];
  return found;
}

// One word tallies a bin, in fixed point. For rays it has their number in the high bits, and in the
// low bits the sum of their places within the bin, so that a ray costs a single addition.
constexpr int kShareBits = 22, kPlaceBits = 12, kCountShift = 38;
using BinSums = std::array<std::uint64_t, kAngleBins>;
using BatchIntegers = Eigen::Array<int, kDirectionBatch, 1>;

/// Follows each `direction` and its opposite from every axis until another draws level.
void tally_ray_ends(const float* frame, std::size_t dim, const DirectionBatch* direction,
                    const DirectionBatch& squared_length, float width, BinSums& sums) {
  for (std::size_t own = 0; own < dim; ++own) {
    // The cotangents of those angles, times the length of the direction.
    DirectionBatch ahead = frame[1] / frame[0] * direction[1], behind = ahead;
    frame += 2;
    for (std::size_t k = 2; k < dim; ++k) {
      const float nearness = 1 / *frame++;
      DirectionBatch along = *frame++ * direction[1];
      for (std::size_t i = 2; i <= k; ++i) along += *frame++ * direction[i];
      ahead = ahead.max(nearness * along);
      behind = behind.min(nearness * along);
    }
    const auto tally = [&](const DirectionBatch& end) {
      const DirectionBatch versine = 1 - end * (end.square() + squared_length).rsqrt();
      const BatchIntegers places = (versine * ((1 << kPlaceBits) / width))
                                       .max(0.0F)
                                       .min((kAngleBins << kPlaceBits) - 1.0F)
                                       .cast<int>();
      for (int i = 0; i < kDirectionBatch; ++i) {
        const auto place = static_cast<std::uint32_t>(places[i]);
        sums[place >> kPlaceBits] += (std::uint64_t{1} << kCountShift) + place % (1 << kPlaceBits);
      }
    };
    tally(ahead);
    tally(-behind);
  }
}

}  // namespace

NearestAxis::NearestAxis(const MatrixView& corr, const Student& law, double focus)
    : law_(law),
      dim_(corr.rows()),
      is_flat_(focus < kLeastFocus),
      uses_rays_(!is_flat_ && dim_ <= kMostRayDimension && (corr.array() > 0.99).count() == dim_),
      threshold_(focus),
      area_(Vector::Zero(kAngleBins)),
      shares_(Matrix::Zero(kAngleBins, Copies::SizeAtCompileTime)) {
  require(dim_ >= 3 && dim_ <= kMaxLatticeDimension, "the dimension must be from 3 to 24");
  require((corr.array().abs() < 1 + 1e-6).all(), "corr must be a correlation matrix");
  for (Index own = 0; own < dim_; ++own) append_axis_frame(corr, own, uses_rays_, frames_);

  const double negligible = std::exp(-18 - static_cast<double>(dim_)) * exceedance(focus, 1);
  double reach = is_flat_ ? 2 : 1;
  while (!is_flat_ && exceedance(focus, 1 - 0.8 * reach) < negligible) reach *= 0.8;
  width_ = reach / kAngleBins;
  for (int bin = 0; bin < kAngleBins; ++bin) {
    for (const double gauss_node : {0.211324865405187, 0.788675134594813}) {
      const double versine = (bin + gauss_node) * width_, square = versine * (2 - versine);
      double area = dim_ % 2 ? 1 : std::sqrt(square);
      for (Index power = 5; power <= dim_; power += 2) area *= square;
      area_[bin] += area;
    }
  }

  chances_ = exceedances(focus);
  density_ = Vector::Ones(kAngleBins);
  if (!is_flat_) density_ = (chances_ / exceedance(focus, 1)).cwiseMax(kLeastDensity);
  area_ /= area_.dot(density_);
  double drawn = 0;
  drawn_below_.assign(kAngleBins + 1, 1);
  fine_density_.resize(kAngleBins * kCellsPerBin);
  for (int bin = 0; bin < kAngleBins; ++bin) {
    drawn_below_[bin] = static_cast<float>(drawn);
    drawn += area_[bin] * density_[bin];
    const double here = density_[bin];
    const double before = bin > 0 ? density_[bin - 1] : 2 * here - density_[1];
    const double after = density_[std::min(bin + 1, kAngleBins - 1)];
    for (int cell = 0; cell < kCellsPerBin; ++cell) {
      const double offset = (cell + 0.5) / kCellsPerBin - 0.5;
      fine_density_[bin * kCellsPerBin + cell] =
          static_cast<float>(here + offset * (offset < 0 ? here - before : after - here));
    }
  }
  if (!is_flat_) fine_density_.back() = static_cast<float>(kLeastDensity);
  set_gains();
  refine();
}

void NearestAxis::refine() {
  if (n_points_ == kLastLatticeSize) {
    throw ConvergenceError("the tail of the maximum did not reach its accuracy");
  }
  const Index begin = n_points_;
  n_points_ = std::max(2 * n_points_, kFirstLatticeSize);
  const double cost = static_cast<double>((n_points_ - begin) * dim_ * (dim_ + 4) * 8);
  parallel_for(shares_.cols(), cost, [&](Index copy) { sample(copy, begin, n_points_); });
}

// The lattice has 2·end points, in opposite pairs. It holds the lattice of 2·begin points as its
// even members, and one of each new pair is visited.
void NearestAxis::sample(Index copy, Index begin, Index end) {
  // Never freed, since a daemon thread may still be reading it when the process exits.
  static const auto& quantiles = *new std::vector<float>(folded_normal_quantiles());
  const auto dim = static_cast<std::size_t>(dim_);
  const auto spacing = static_cast<std::uint32_t>((std::int64_t{1} << 31) / end);
  std::minstd_rand shifts;
  shifts.discard(static_cast<unsigned long long>(copy + 1) * kLatticeGenerator.size());
  std::array<std::uint32_t, kLatticeGenerator.size()> point{}, stride{};
  for (std::size_t k = 0; k < dim; ++k) {
    const std::uint32_t step = spacing * kLatticeGenerator[k];
    point[k] = 2 * static_cast<std::uint32_t>(shifts()) + (begin ? step : 0);
    stride[k] = begin ? 2 * step : step;
  }

  // The first coordinate gives the angle from the axis, and the others the direction to leave in.
  const auto width = static_cast<float>(width_), cells_per_unit = kCellsPerBin / width;
  const float* density = fine_density_.data();
  BinSums sums{};
  std::array<DirectionBatch, kLatticeGenerator.size()> direction;
  for (Index done = begin; done < end; done += kDirectionBatch) {
    if (done % 2048 == 0) check_interrupt();
    DirectionBatch levels, squared_length = DirectionBatch::Zero();
    for (int i = 0; i < kDirectionBatch; ++i, point[0] += stride[0]) {
      const std::uint32_t folded = point[0] >> 31 ? ~point[0] : point[0];
      levels[i] = (static_cast<float>(folded >> 8) + 0.5F) / (1 << 23);
    }
    for (std::size_t k = 1; k < dim; ++k) {
      for (int i = 0; i < kDirectionBatch; ++i, point[k] += stride[k]) {
        direction[k][i] = quantiles[point[k] >> (31 - kQuantileBits)];
      }
      squared_length += direction[k].square();
    }
    if (uses_rays_) {
      tally_ray_ends(frames_.data(), dim, direction.data(), squared_length, width, sums);
      continue;
    }
    // In cells of the fine grid, 1 - cos θ_j = start + (1 - ρ_j) · cosine + along_j · sine.
    std::array<DirectionBatch, 2> start, cosine, sine, own_density;
    for (std::size_t side = 0; side < 2; ++side, levels = 1 - levels) {
      const DirectionBatch versine = width * places_at_levels(drawn_below_.data(), levels);
      start[side] = cells_per_unit * versine;
      cosine[side] = cells_per_unit - start[side];
      sine[side] = (side ? cells_per_unit : -cells_per_unit) *
                   ((versine * (2 - versine)).max(0.0F) / squared_length).sqrt();
      own_density[side] = look_up_cells(density, start[side]);
    }
    const float* frame = frames_.data();
    for (std::size_t own = 0; own < dim; ++own) {
      std::array<DirectionBatch, 2> nearest = start, total = own_density;
      for (std::size_t k = 1; k < dim; ++k) {
        const float distance = *frame++;
        DirectionBatch along = *frame++ * direction[1];
        for (std::size_t i = 2; i <= k; ++i) along += *frame++ * direction[i];
        for (std::size_t side = 0; side < 2; ++side) {
          const DirectionBatch cells = start[side] + distance * cosine[side] + along * sine[side];
          nearest[side] = nearest[side].min(cells);
          total[side] += look_up_cells(density, cells);
        }
      }
      for (std::size_t side = 0; side < 2; ++side) {
        const BatchIntegers shares =
            (float{1 << kShareBits} * look_up_cells(density, nearest[side]) / total[side] + 0.5F)
                .cast<int>();
        DirectionBatch places = nearest[side] / kCellsPerBin;
        if (is_flat_) {
          const DirectionBatch cosines = 1 - width * places;
          places = (1 - cosines * cosines.abs().max(1e-12F).rsqrt()) / width;
        }
        const BatchIntegers bins = places.max(0.0F).min(kAngleBins - 1.0F).cast<int>();
        for (int i = 0; i < kDirectionBatch; ++i) sums[bins[i]] += shares[i];
      }
    }
  }

  // A ray is split between the edges on either side of its end. The edge at zero gains nothing.
  const double unit = 1.0 / (1 << (uses_rays_ ? kPlaceBits : kShareBits));
  double* shares = shares_.col(copy).data();
  for (int bin = 0; bin < kAngleBins; ++bin) {
    const auto sum = static_cast<std::int64_t>(sums[bin]);
    const std::int64_t n_rays = uses_rays_ ? sum >> kCountShift : 0;
    const double share = static_cast<double>(sum - (n_rays << kCountShift)) * unit;
    shares[bin] += share;
    if (uses_rays_ && bin > 0) shares[bin - 1] += static_cast<double>(n_rays) - share;
  }
}

/// P(|Z| · cosine > x).
double NearestAxis::exceedance(double x, double cosine) const {
  const double length = x / cosine;
  const double beyond = length > 0 ? law_.radial_tail(dim_, length * length) : 1;
  return cosine > 0 ? beyond : 1 - beyond;
}

/// The same in the middle of each bin of the tally. At a small threshold it is nearly a step at the
/// right angle, so a flat sample is tallied by the signed root of the cosine.
Vector NearestAxis::exceedances(double x) const {
  Vector chances(kAngleBins);
  for (int bin = 0; bin < kAngleBins; ++bin) {
    const double middle = 1 - (bin + 0.5) * width_;
    chances[bin] = exceedance(x, is_flat_ ? middle * std::abs(middle) : middle);
  }
  return chances;
}

// Measuring each bin against the known tail of one entry cancels most of the grid's error.
void NearestAxis::set_gains() {
  gain_ = chances_;
  if (is_flat_) return;
  const double single = area_.dot(chances_);
  gain_ *= single > 0 ? law_.tail(threshold_) / single : 0;
  if (uses_rays_) {
    gain_.array() *= area_.array();
    std::partial_sum(gain_.begin(), gain_.end(), gain_.begin());
  } else {
    gain_.array() /= density_.array();
  }
}

void NearestAxis::set_threshold(double x) {
  threshold_ = x;
  chances_ = exceedances(x);
  set_gains();
}

NearestAxis::Copies NearestAxis::tail_by_copy() const {
  Copies tails;
  for (Index copy = 0; copy < tails.size(); ++copy) tails[copy] = shares_.col(copy).dot(gain_);
  return tails / static_cast<double>(2 * n_points_);
}

double NearestAxis::tail() const { return std::min(tail_by_copy().mean(), 1.0); }

double NearestAxis::relative_error() const {
  const Copies tails = tail_by_copy();
  const double mean = tails.mean(), n = Copies::SizeAtCompileTime;
  return mean > 0 ? std::sqrt((tails / mean - 1).square().sum() / (n * (n - 1))) : 0;
}

// A few copies may agree by chance, or all miss a small region. So the error is not believed to
// fall faster than the points grow, nor to be small before there are enough of them.
double NearestAxis::refined_tail(double level) {
  for (double error = kLatticeStandardError * (is_flat_ ? 30 : 3);; refine()) {
    error = std::max(relative_error(), error / 2);
    const double estimate = tail();
    if (error <= kLatticeStandardError) return estimate;
    if (std::abs(estimate - level) > kClearStandardErrors * error * estimate) return estimate;
    if (uses_rays_ && (n_points_ == kMostRays || error > 40 * kLatticeStandardError)) {
      uses_rays_ = false;
      n_points_ = 0;
      shares_.setZero();
      set_gains();
      error = 3 * kLatticeStandardError;
    }
  }
}

}  // namespace panelinfer
