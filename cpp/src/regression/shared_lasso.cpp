#include "shared_lasso.hpp"

#include <array>
#include <memory>
#include <optional>

#include "linalg/combinations.hpp"
#include "linalg/simd.hpp"
#include "linalg/working_set.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

/// The lasso's path for ½‖y − x·b‖² + t·Σ w_j·|b_j|, from one change of the active set to the next.
///
/// With RᵀR the active columns' products, z = R⁻ᵀxᵀy and u = R⁻ᵀ(w∘signs), the solution is
/// R⁻¹(z − t·u) and its RSS is yᵀy − zᵀz + t²·uᵀu. A table has a row for each column: first the
/// active ones, with their rows of R⁻¹, and then those that wait, with their coordinates in R's
/// basis. So an entry adds a column to the table, which is one product with the others. That
/// product is bound by memory, so it is found for the next few likely entries at once.
class Homotopy {
 public:
  Homotopy(const SharedTarget& target, const Vector& weights, Index most_active)
      : target_(target),
        weights_(weights),
        table_((target.shared.size() + 3) / 4 * 4, kCoordinates + most_active + 1),
        lines_(most_active + 1, 2),
        known_(most_active + 1, kBank),
        changes_(target.shared.size()) {
    table_.leftCols(kCoordinates).setZero();
    factor_.reserve(lines_.rows());
  }

  std::vector<Index> columns;  // By row.

  Index size() const { return factor_.size(); }
  /// w∘signs
  auto tilts() const { return table_.col(kWeight).head(size()); }

  /// Returns to the top of the path, for the target as it is now.
  void begin() {
    factor_.truncate(0);
    slots_.fill(-1);
    bank_ = 0;
    columns.clear();
    changes_.setZero();
    for (const Index j : target_.barred) changes_[j] = 1;
    for (Index j = 0; j < changes_.size(); ++j) {
      if (changes_[j] > 0 || !(weight(j) < kInfinity)) continue;
      table_.row(n_rows()).head(kSlots) << weight(j), target_.products[j], 0,
          target_.shared.lengths()[j];
      columns.push_back(j);
    }
  }

  /// The t at which the active set next changes, or 0.
  double next_change() {
    const double *product = table_.col(kProduct).data(), *rate = table_.col(kRate).data();
    // A waiting column's product, product + t·rate, can only reach its bound on its own side.
    double* __restrict changes = changes_.data();
    const double* bounds = table_.col(kWeight).data();
    for (Index i = size(), end = n_rows(); i < end; ++i) {
      const double room = bounds[i] - std::copysign(1.0, product[i]) * rate[i];
      changes[i] = std::abs(product[i]) / (room > 1e-300 ? room : 1e-300);
    }
    // A coefficient, −(product + t·rate), leaves only if its line ends on the wrong side of zero.
    changes_.head(size()) = (active(kProduct) * active(kWeight)).max(0.0) /
                            (-active(kRate) * active(kWeight)).max(1e-300);
    const double next = n_rows() > 0 ? changes_.head(n_rows()).maxCoeff() : 0;
    changing_ = row_of(next, 0);
    return next;
  }

  /// Makes that change. Returns false if it cannot be made accurately.
  bool change() {
    if (changing_ == n_rows()) return false;
    if (changing_ >= size()) return enter(changing_);
    leave(changing_);
    return true;
  }

  double rss(double t) const {
    const auto lines = lines_.topRows(size());
    return target_.squares - lines.col(kZ).squaredNorm() + t * t * lines.col(kU).squaredNorm();
  }
  double rss_error(double t) const {
    const double terms = ((active(kProduct) + t * active(kRate)).abs() * active(kLength)).sum();
    return 1e-14 * std::pow(std::sqrt(target_.squares) + terms, 2);
  }
  void add_solution(double t, Vector& out) const {
    for (Index i = 0; i < size(); ++i)
      out[columns[i]] -= table_(i, kProduct) + t * table_(i, kRate);
  }
  double weight(Index j) const { return weights_.size() ? weights_[j] : 1; }

 private:
  // The columns of table_, and of lines_. A slot holds, up to scale, the column that some row would
  // add. The slots are filled a bank at a time.
  static constexpr Index kWeight = 0, kProduct = 1, kRate = 2, kLength = 3, kSlots = 4, kBank = 4;
  static constexpr Index kCoordinates = kSlots + 2 * kBank, kZ = 0, kU = 1;
  // Rows of R⁻¹ whose leading zeros are skipped together.
  static constexpr Index kStrip = 24;

  Index n_rows() const { return static_cast<Index>(columns.size()); }
  Eigen::Map<const Eigen::ArrayXd> active(Index k) const { return {table_.col(k).data(), size()}; }
  Eigen::Map<Vector> whole(Index k) { return {table_.col(k).data(), n_rows()}; }

  /// The first row from `first` on whose change is the latest there, or else n_rows().
  Index row_of(double latest, Index first) const {
    const simd::Four bar = simd::repeat_four(latest - 1e-15 * latest);
    const double *changes = changes_.data(), *end = changes + n_rows(), *at = changes + first;
    while (end - at > 4 && !simd::greater_bits(simd::load_four(at), bar)) at += 4;
    return std::find(at, end, latest) - changes;
  }

  /// Fills the older bank for this row, and for those that are nearest to entering after it.
  Index look_ahead(Index row) {
    const Index k = size(), first = bank_ = kBank - bank_;
    std::fill_n(slots_.begin() + first, kBank, -1);
    for (const Index held : slots_) {
      if (held >= 0) changes_[held] = 0;
    }
    Index count = 0;
    for (double most = 1; most > 0 && row < n_rows();) {
      slots_[first + count] = row;
      known_.col(count).head(k) = table_.row(row).segment(kCoordinates, k);
      auto slot = whole(kSlots + first + count);
      const double* products = target_.shared.gram().col(columns[row]).data();
      slot.head(k).setZero();
      for (Index i = k; i < slot.size(); ++i) slot[i] = products[columns[i]];
      if (++count == kBank) break;
      changes_[row] = 0;
      most = changes_.segment(k, n_rows() - k).maxCoeff();
      row = row_of(most, k);
    }
    for (Index top = 0, height = 0; top < n_rows(); top += height) {
      const bool is_strip = top + kStrip <= k && top + 2 * kStrip <= n_rows();
      const Index skipped = is_strip ? top : 0;
      height = is_strip ? kStrip : n_rows() - top;
      add_product(table_.block(top, kCoordinates + skipped, height, k - skipped),
                  strided(known_.block(skipped, 0, k - skipped, count)), -1,
                  table_.block(top, kSlots + first, height, count));
    }
    return first;
  }

  /// Moves every row along coordinate k, which has just come or gone for the one in row k.
  void shift(Index k, double sign) {
    const auto coordinate = whole(kCoordinates + k);
    whole(kProduct) -= sign * lines_(k, kZ) * coordinate;
    whole(kRate) += sign * lines_(k, kU) * coordinate;
    for (Index s = 0; s < 2 * kBank; ++s) {
      if (slots_[s] < 0) continue;
      table_(k, kSlots + s) = 0;
      whole(kSlots + s) -= sign * coordinate[slots_[s]] * coordinate;
    }
  }

  bool enter(Index row) {
    const Index j = columns[row], k = size();
    if (k == lines_.rows()) return false;
    Index slot = std::find(slots_.begin(), slots_.end(), row) - slots_.begin();
    if (slot == 2 * kBank) slot = look_ahead(row);
    const double rest = table_(row, kSlots + slot);
    if (!(rest > kLeastPivot * std::pow(table_(row, kLength), 2))) return false;
    const double distance = std::sqrt(rest), tilt = std::copysign(weight(j), table_(row, kProduct));
    lines_.row(k) << table_(row, kProduct) / distance, (tilt - table_(row, kRate)) / distance;

    double* above = factor_.next().data();
    for (Index c = 0; c < k; ++c) {
      double* coordinates = table_.col(kCoordinates + c).data();
      above[c] = coordinates[row];
      coordinates[row] = coordinates[k];
      coordinates[k] = 0;
    }
    factor_.push(distance);
    for (Index c = 0; c < kCoordinates; ++c) std::swap(table_(row, c), table_(k, c));
    std::swap(columns[row], columns[k]);
    slots_[slot] = -1;
    std::replace(slots_.begin(), slots_.end(), k, row);
    table_.row(k).head(kLength) << tilt, 0, 0;
    table_(k, kSlots + slot) = 1;
    whole(kCoordinates + k) = (1 / distance) * whole(kSlots + slot);
    shift(k, 1);
    return true;
  }

  /// The reverse of an entry, once rotations have moved the column to the end.
  void leave(Index position) {
    const Index last = size() - 1;
    const auto to_end = [&](auto* values) {
      std::rotate(values + position, values + position + 1, values + last + 1);
    };
    to_end(columns.data());
    for (Index c = 0; c < kCoordinates; ++c) to_end(table_.col(c).data());
    for (Index c = position; c <= last; ++c) to_end(table_.col(kCoordinates + c).data());
    auto coordinates = table_.row(last).segment(kCoordinates, size());
    coordinates.setZero();
    coordinates.head(position + 1) = factor_.column(position);
    const double tilt = table_(last, kWeight);
    table_.row(last).head(kLength) << std::abs(tilt), 0, tilt;
    factor_.remove(position, [&](Index k, Rotation rotate) {
      rotate(lines_(k, kZ), lines_(k + 1, kZ));
      rotate(lines_(k, kU), lines_(k + 1, kU));
      rotate(whole(kCoordinates + k).data(), whole(kCoordinates + k + 1).data(), n_rows());
    });
    shift(last, -1);
  }

  const SharedTarget& target_;
  const Vector& weights_;
  Triangle factor_;
  Matrix table_, lines_, known_;
  Vector changes_;
  std::array<Index, 2 * kBank> slots_{};  // The row that each is for, or −1.
  Index changing_ = 0, bank_ = 0;
};

/// The point of a path with the lowest score so far, and the lowest that any other may have.
struct Lowest {
  double t = 0, least = kInfinity, most = kInfinity, rival = kInfinity;
  std::vector<Index> active;
  std::vector<double> tilts;

  void offer(double at, double low, double high, const Homotopy& path) {
    if (high >= most) {
      rival = std::min(rival, low);
      return;
    }
    rival = std::min(rival, least);
    t = at, least = low, most = high;
    active.assign(path.columns.begin(), path.columns.begin() + path.size());
    tilts.assign(path.tilts().data(), path.tilts().data() + path.size());
  }
};

/// Tells when no later point of one path can win.
class PathStop {
 public:
  PathStop(const SharedTarget& target, const PathEnds& ends)
      : ends_(ends),
        full_(ends.least_squares(target)),
        slack_(1e-6 * target.squares),
        least_rss_(target.squares - full_.dot(target.products) - slack_) {}

  /// Whether every point below t scores above `lowest`. Only small models could do better, since no
  /// RSS is under that of least squares.
  bool is_due(const Homotopy& path, double t, double lowest, Index n, const VectorView& charges) {
    const double squared_diameter = 1.01 * (path.rss(t) - least_rss_ + slack_);
    // The distance changes slowly, so it is found again only once the ball is nearly that small.
    if (!(least_rss_ > 0 && squared_diameter < 1.5 * distance_)) return false;
    const double most_charge = lowest - static_cast<double>(n) * std::log(least_rss_);
    Index size = std::min(charges.size() - 1, full_.size());
    while (size > 0 && charges[size] > most_charge) --size;
    if (size >= path.size()) return false;
    // Twice the ball's centre, to compare with twice its radius.
    Vector doubled = full_;
    path.add_solution(t, doubled);
    distance_ = ends_.least_distance(std::move(doubled), size);
    const bool is_proved = distance_ > squared_diameter;
    distance_ = std::max(distance_, squared_diameter / 3);
    return is_proved;
  }

 private:
  const PathEnds& ends_;
  const Vector full_;
  const double slack_, least_rss_;
  double distance_ = kInfinity;
};

SparseFit lowest_on_path(SharedTarget& target, Homotopy& path, Index n,
                         const LassoSettings& settings, const VectorView& charges, double floor,
                         const PathEnds* ends) {
  path.begin();
  double change = path.next_change();
  const double half_n = 0.5 * static_cast<double>(n);
  const Vector grid = settings.penalties * (settings.relative ? change : half_n);
  if (!(grid[0] > 0 && grid[0] < kInfinity)) return {};
  Lowest lowest;
  std::optional<PathStop> stop;
  for (Index next = 0, step = 0;; ++step) {
    const Index first = next, size = path.size();
    while (next < grid.size() && grid[next] >= change) ++next;
    // So near a change, the size of the solution is a matter of rounding.
    const auto is_near = [&](Index k) { return std::abs(grid[k] - change) < 1e-8 * change; };
    if (next < grid.size() && is_near(next)) return {};
    if (next > first && is_near(next - 1) && !(settings.relative && step == 0)) return {};
    if (next > first && size > settings.max_df) break;
    // Between changes the RSS falls, so only the last point can win, and the one before it tie.
    for (Index k = std::max(first, next - 2); k < next; ++k) {
      const double rss = path.rss(grid[k]), error = path.rss_error(grid[k]);
      const auto score = [&](double value) {
        return 2 * half_n * std::log(std::max(value, floor)) + charges[size];
      };
      lowest.offer(grid[k], score(rss - error), score(rss + error), path);
    }
    if (next == grid.size()) break;
    if (ends && step % 2 == 0 && 2 * size > target.shared.size()) {
      if (!stop) stop.emplace(target, *ends);
      if (stop->is_due(path, change, lowest.most, n, charges)) break;
    }
    if (step > 100 + 20 * n || !path.change()) return {};
    const double before = std::exchange(change, path.next_change());
    if (!(change <= before * (1 + 1e-9))) return {};
    if (step % 64 == 63) check_interrupt();
  }
  if (!(lowest.most < lowest.rival)) return {};

  const std::vector<Index>& support = lowest.active;
  const Eigen::Map<const Vector> tilts(lowest.tilts.data(), static_cast<Index>(support.size()));
  Vector weights;
  if (target.solve(support, lowest.t * tilts, weights) == kInfinity ||
      (weights.cwiseProduct(tilts).array() <= 0).any()) {
    return {};
  }
  Vector products = target.products;
  target.subtract_products(support, weights.data(), products);
  for (const Index j : support) products[j] = 0;
  for (const Index j : target.barred) products[j] = 0;
  // A column on its bound, such as a copy of an active one, could take a share of the weight.
  const double bound = (support.empty() ? 1 + 1e-12 : 1 - 1e-10) * lowest.t;
  for (Index j = 0; j < products.size(); ++j) {
    if (std::abs(products[j]) > bound * path.weight(j)) return {};
  }
  return target.result(support, weights);
}

}  // namespace

SparseFit lasso_on_products(SharedTarget& target, Index n, const LassoSettings& settings,
                            const VectorView& charges, double floor) {
  Homotopy path(target, settings.weights, std::min(n, target.shared.size()));
  return lowest_on_path(target, path, n, settings, charges, floor, nullptr);
}

JobSolver lasso_solver(SharedTarget& target, Index n, const LassoSettings& settings,
                       const Vector& charges, const Vector& floors, const PathEnds* ends) {
  const auto path =
      std::make_shared<Homotopy>(target, settings.weights, std::min(n, target.shared.size()));
  return [&, path, n, ends](Index job, const SparseFit*) {
    return lowest_on_path(target, *path, n, settings, charges, floors[job], ends);
  };
}

}  // namespace panelinfer::detail
