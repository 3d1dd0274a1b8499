#include "atoms.hpp"

#include <algorithm>
#include <vector>

#include "linalg/products.hpp"

namespace panelinfer::detail {
namespace {

Index median_position(const Vector& values) {
  std::vector<std::pair<double, Index>> order;
  for (Index j = 0; j < values.size(); ++j) order.emplace_back(values[j], j);
  const auto middle = order.begin() + values.size() / 2;
  std::nth_element(order.begin(), middle, order.end());
  return middle->second;
}

}  // namespace

Atoms::Atoms(const Design& design, Index most_copied)
    : origin_(Vector::Zero(design.rows())), lengths_(design.cols()) {
  if (rows() * cols() > most_copied) {
    design_ = &design;
  } else {
    cells_.resize(rows(), cols());
    for (Index j = 0; j < cols(); ++j) design.gather(&j, 1, cells_.col(j));
  }
  Vector scratch;
  const auto median_atom = [&] {
    for (Index j = 0; j < cols(); ++j) lengths_[j] = column(j, scratch).norm();
    return median_position(lengths_);
  };
  origin_ = column(median_atom(), scratch);
  if (!design_) cells_.colwise() -= origin_;
  typical_ = lengths_[median_atom()];
  if (typical_ == 0) typical_ = lengths_.maxCoeff();
}

Atoms::Atoms(Matrix cells)
    : cells_(std::move(cells)),
      origin_(Vector::Zero(cells_.rows())),
      lengths_(cells_.colwise().norm()),
      typical_(lengths_.maxCoeff()) {}

const double* Atoms::read(Index j, Vector& scratch) const {
  scratch.resize(rows());
  design_->gather(&j, 1, scratch);
  scratch -= origin_;
  return scratch.data();
}

void Atoms::products(const Vector& v, Vector& out) const {
  if (!design_) return vector_products(cells_, v.data(), out.data());
  // What rounding left of the basis in v would be multiplied by the levels of the columns.
  Vector projected = v;
  design_->project(projected);
  design_->products(projected, out);
  out.array() -= origin_.dot(projected);
}

}  // namespace panelinfer::detail
