#include "simplex_gram.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/gram.hpp"
#include "linalg/lanes.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

// A pivot, as a share of its diagonal entry, tells how many digits a solve loses. Below the first
// bound one refinement on the data wins them back; below the second it might not.
constexpr double kRefinedHullPivot = 1e-3, kLeastHullPivot = 1e-7;
// An atom enters at the same angle with the residual as in Projection. Rounding would hide that
// angle if the residual were a smaller share of the atoms than this.
constexpr double kEnteringCosine = 1e-12, kLeastResidual = 1e-3;
constexpr Index kMostHullAtoms = 1024;
constexpr std::size_t kUsualHullFace = 32;

}  // namespace

void GramHull::extend(const MatrixView& atoms) {
  const Index known = norms_.size(), size = atoms.cols();
  extend_gram(atoms, known, gram_);
  if (known == 0) lift_ = gram_.diagonal().minCoeff() / 4;
  norms_.conservativeResize(size);
  for (Index j = 0; j < size; ++j) {
    for (Index i = j < known ? known : 0; i < size; ++i) gram_(i, j) += lift_;
    if (j >= known) norms_[j] = std::sqrt(gram_(j, j));
  }
}

bool GramHull::enter(Index atom) {
  auto above = factor_.next();
  for (Index k = 0; k < above.size(); ++k) above[k] = gram_(face[k], atom);
  const double diagonal = gram_(atom, atom);
  if (!factor_.push_products(diagonal, kLeastHullPivot * diagonal)) return false;
  const Index last = factor_.size() - 1;
  least_pivot_ = std::min(least_pivot_, factor_(last, last) * factor_(last, last) / diagonal);
  z_.push_back(factor_.last_of_transposed_solve(z_.data(), lift_));
  face.push_back(atom);
  values_.push_back(0);
  return z_.back() > 0;  // It has the sign of the new atom's weight.
}

/// Moves towards the optimum over the face's span, dropping each atom that reaches zero on the way.
void GramHull::descend() {
  while (true) {
    optimum_ = z_;
    factor_.solve(optimum_.data());
    double step = 2;
    Index blocking = -1;
    for (Index k = 0; k < factor_.size(); ++k) {
      if (optimum_[k] > 0) continue;
      const double fraction = values_[k] > 0 ? values_[k] / (values_[k] - optimum_[k]) : 0;
      if (fraction < step) step = fraction, blocking = k;
    }
    if (blocking < 0) return values_.swap(optimum_);
    for (Index k = 0; k < factor_.size(); ++k) values_[k] += step * (optimum_[k] - values_[k]);
    factor_.remove(blocking, [&](Index j, Rotation rotate) { rotate(z_[j], z_[j + 1]); });
    z_.pop_back();
    face.erase(face.begin() + blocking);
    values_.erase(values_.begin() + blocking);
  }
}

/// Finds the weights and the residual, from the atoms themselves.
bool GramHull::settle(const MatrixView& atoms) {
  const Index n = atoms.rows(), size = factor_.size();
  const auto atom = [&](Index k) { return atoms.col(face[k]).data(); };
  residual.setZero(n);
  subtract_combination(atom, values_.data(), size, residual.data(), n);
  if (least_pivot_ < kRefinedHullPivot) {
    const double shortfall = lift_ * (1 - values().sum());
    optimum_.resize(values_.size());
    for (Index k = 0; k < size; ++k) {
      optimum_[k] = shortfall + inner_product(atom(k), residual.data(), n);
    }
    factor_.solve_transposed(optimum_.data());
    factor_.solve(optimum_.data());
    subtract_combination(atom, optimum_.data(), size, residual.data(), n);
    for (Index k = 0; k < size; ++k) {
      if (!(std::abs(optimum_[k]) < 1e-3 * values_[k])) return false;
      values_[k] += optimum_[k];
    }
  }
  const double total = values().sum();
  weights = values() / total;
  residual *= 1 / total;
  return true;
}

bool GramHull::solve(const MatrixView& atoms) {
  const Index size = atoms.cols();
  if (size > kMostHullAtoms) return false;
  extend(atoms);
  if (face.empty()) {
    face.reserve(kUsualHullFace);
    for (auto* each : {&values_, &z_, &optimum_}) each->reserve(kUsualHullFace);
    if (!enter(std::min_element(norms_.begin(), norms_.end()) - norms_.begin())) return false;
    descend();
  }
  for (Index round = 1; round < 100 + 10 * size && !face.empty(); ++round) {
    const double total = values().sum();
    double scale = 0;
    for (Index k = 0; k < factor_.size(); ++k) scale += values_[k] * norms_[face[k]];
    // At the optimum over a face, Σv = lift / (lift + ‖residual‖²). These three are times Σv.
    const double length = std::sqrt(lift_ * (1 - total) * total);
    if (!(length > kLeastResidual * scale)) return false;
    gains_ = lift_ - kEnteringCosine * length * (norms_.array() + scale / total);
    subtract_combination([&](Index k) { return gram_.col(face[k]).data(); }, values_.data(),
                         factor_.size(), gains_.data(), size);
    for (const Index j : face) gains_[j] = 0;
    const double best = gains_.maxCoeff();
    if (!(best > 0)) return settle(atoms);
    // Copies of an atom differ by rounding, and the first of them wins.
    const auto is_best = [&](double gain) { return gain >= (1 - 1e-9) * best; };
    if (!enter(std::find_if(gains_.data(), gains_.data() + size, is_best) - gains_.data())) break;
    descend();
    if (round % 64 == 0) check_interrupt();
  }
  return false;
}

}  // namespace panelinfer::detail
