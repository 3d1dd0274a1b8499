#include "linalg/working_set.hpp"
#include "panelinfer/parallel.hpp"
#include "shared_products.hpp"

namespace panelinfer::detail {
namespace {

/// The lasso's path for ½‖y − x·b‖² + t·Σ w_j·|b_j|, from one change of the active set to the next.
///
/// With RᵀR the active columns' products, z = R⁻ᵀxᵀy and u = R⁻ᵀ(w∘signs), the solution is
/// R⁻¹(z − t·u) and its RSS is yᵀy − zᵀz + t²·uᵀu. The other columns wait in the first rows of a
/// table, with their coordinates in R's basis, so a step gets cheaper as they get fewer.
class Homotopy {
 public:
  Homotopy(const SharedTarget& target, const Vector& weights, Index most_active)
      : target_(target),
        weights_(weights),
        table_(target.shared.size(), kCoordinates + most_active + 1),
        lines_(most_active + 1, 4) {
    std::vector<bool> is_out(static_cast<std::size_t>(table_.rows()), false);
    for (const Index j : target.barred) is_out[j] = true;
    for (Index j = 0; j < table_.rows(); ++j) {
      if (!is_out[j] && weight(j) < kInfinity) wait(j, target.products[j], 0);
    }
    factor_.reserve(lines_.rows());
  }

  std::vector<Index> active;
  std::vector<double> tilts;  // w∘signs

  /// The t at which the active set next changes, or 0.
  double next_change() {
    const double *product = table_.col(kProduct).data(), *rate = table_.col(kRate).data();
    // A waiting column's product, product + t·rate, can only reach its bound on its own side.
    changes_.resize(n_waiting() + size());
    double* __restrict changes = changes_.data();
    const double* bounds = table_.col(kWeight).data();
    for (Index i = 0, count = n_waiting(); i < count; ++i) {
      const double room = bounds[i] - std::copysign(1.0, product[i]) * rate[i];
      changes[i] = std::abs(product[i]) / (room > 1e-300 ? room : 1e-300);
    }
    // A coefficient leaves only if its line ends on the wrong side of zero.
    const Eigen::Map<const Eigen::ArrayXd> signs(tilts.data(), size());
    changes_.tail(size()) =
        (-line(kCoef).array() * signs).max(0.0) / (-line(kCoefRate).array() * signs).max(1e-300);
    const double next = changes_.size() ? changes_.maxCoeff() : 0;
    changing_ = std::find(changes_.begin(), changes_.end(), next) - changes_.begin();
    return next;
  }

  /// Makes that change. Returns false if it cannot be made accurately.
  bool change() {
    if (changing_ == changes_.size()) return false;
    if (changing_ < n_waiting()) return enter(changing_);
    leave(changing_ - n_waiting());
    return true;
  }

  double rss(double t) const {
    return target_.squares - line(kZ).squaredNorm() + t * t * line(kU).squaredNorm();
  }
  double rss_error(double t) {
    scratch_ = line(kCoef) - t * line(kCoefRate);
    return 1e-14 * std::pow(target_.magnitude(active, scratch_.data()), 2);
  }
  double weight(Index j) const { return weights_.size() ? weights_[j] : 1; }

 private:
  // The columns of table_, and of lines_.
  static constexpr Index kWeight = 0, kProduct = 1, kRate = 2, kCoordinates = 3;
  static constexpr Index kZ = 0, kU = 1, kCoef = 2, kCoefRate = 3;

  Index size() const { return factor_.size(); }
  Index n_waiting() const { return static_cast<Index>(waiting_.size()); }
  Eigen::Map<const Vector> line(Index k) const { return {lines_.col(k).data(), size()}; }
  auto coordinate(Index k) { return table_.col(kCoordinates + k).head(n_waiting()); }

  void wait(Index j, double product, double rate) {
    table_.row(n_waiting()).head(kCoordinates) << weight(j), product, rate;
    waiting_.push_back(j);
  }

  /// Moves the waiting columns' products along coordinate k, which has just come or gone.
  void shift(Index k, double sign) {
    table_.col(kProduct).head(n_waiting()) -= sign * lines_(k, kZ) * coordinate(k);
    table_.col(kRate).head(n_waiting()) += sign * lines_(k, kU) * coordinate(k);
  }

  bool enter(Index row) {
    const Index j = waiting_[row], k = size();
    if (k == lines_.rows()) return false;
    auto above = factor_.next();
    above = table_.row(row).segment(kCoordinates, k);
    const double rest = target_.shared.gram()(j, j) - above.squaredNorm();
    if (!(rest > kLeastPivot * std::pow(target_.shared.lengths()[j], 2))) return false;
    const double distance = std::sqrt(rest), tilt = std::copysign(weight(j), table_(row, kProduct));
    lines_.row(k) << table_(row, kProduct) / distance, (tilt - table_(row, kRate)) / distance, 0, 0;
    factor_.push(distance);
    active.push_back(j);
    tilts.push_back(tilt);

    table_.row(row).head(kCoordinates + k) = table_.row(n_waiting() - 1).head(kCoordinates + k);
    waiting_[row] = waiting_.back();
    waiting_.pop_back();
    auto fresh = coordinate(k);
    const double* products = target_.shared.gram().col(j).data();
    for (Index i = 0; i < n_waiting(); ++i) fresh[i] = products[waiting_[i]];
    fresh.noalias() -= table_.block(0, kCoordinates, n_waiting(), k) * above;
    fresh *= 1 / distance;
    shift(k, 1);

    // R⁻¹ keeps its old columns, so both lines just gain a multiple of its new one.
    scratch_ = Vector::Unit(size(), k);
    factor_.solve(scratch_.data());
    lines_.col(kCoef).head(size()) += lines_(k, kZ) * scratch_;
    lines_.col(kCoefRate).head(size()) += lines_(k, kU) * scratch_;
    return true;
  }

  void leave(Index position) {
    auto coordinates = table_.row(n_waiting()).segment(kCoordinates, size());
    coordinates.setZero();
    coordinates.head(position + 1) = factor_.column(position);
    wait(active[position], 0, tilts[position]);
    factor_.remove(position, [&](Index k, Rotation rotate) {
      rotate(lines_(k, kZ), lines_(k + 1, kZ));
      rotate(lines_(k, kU), lines_(k + 1, kU));
      rotate(coordinate(k).data(), coordinate(k + 1).data(), n_waiting());
    });
    shift(size(), -1);
    active.erase(active.begin() + position);
    tilts.erase(tilts.begin() + position);
    // The reverse of an entry, for the column that the rotations have moved to the end.
    scratch_ = table_.row(n_waiting() - 1).segment(kCoordinates, size());
    factor_.solve(scratch_.data());
    for (const Index k : {kCoef, kCoefRate}) {
      double* values = lines_.col(k).data();
      const double own = values[position];
      std::copy(values + position + 1, values + size() + 1, values + position);
      lines_.col(k).head(size()) += own * scratch_;
    }
  }

  const SharedTarget& target_;
  const Vector& weights_;
  Triangle factor_;
  std::vector<Index> waiting_;
  Matrix table_, lines_;
  Vector changes_, scratch_;
  Index changing_ = 0;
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
    *this = {at, low, high, rival, path.active, path.tilts};
  }
};

}  // namespace

SparseFit lasso_on_products(SharedTarget& target, Index n, const LassoSettings& settings,
                            const VectorView& charges, double floor) {
  Homotopy path(target, settings.weights, std::min(n, target.shared.size()));
  double change = path.next_change();
  const double half_n = 0.5 * static_cast<double>(n);
  const Vector grid = settings.penalties * (settings.relative ? change : half_n);
  if (!(grid[0] > 0 && grid[0] < kInfinity)) return {};
  Lowest lowest;
  for (Index next = 0, step = 0;; ++step) {
    const Index first = next, size = static_cast<Index>(path.active.size());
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
  for (Index j = 0; j < products.size(); ++j) {
    if (std::abs(products[j]) > (1 + 1e-12) * lowest.t * path.weight(j)) return {};
  }
  return target.result(support, weights);
}

}  // namespace panelinfer::detail
