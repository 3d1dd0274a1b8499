#include "inverse_factor.hpp"

#include <algorithm>
#include <cmath>

#include "combinations.hpp"
#include "products.hpp"

namespace panelinfer::detail {
namespace {

using Four = Eigen::Array4d;

}  // namespace

void InverseFactor::clear() {
  for (Index j = 0; j < size_; ++j) {
    for (Index i = 0; i < size_; i += 4) Four::Map(&w_(i, j)).setZero();
  }
  size_ = 0;
  is_triangular_ = true;
}

double* InverseFactor::next() {
  if (size_ == w_.cols()) {
    const Index capacity = std::max<Index>(20, 2 * size_);
    w_.conservativeResizeLike(Matrix::Zero(capacity, capacity));
    for (Vector* each : {&in_, &out_, &magnitudes_}) {
      each->conservativeResizeLike(Vector::Zero(capacity));
    }
  }
  Four::Map(in_.data() + size_ / 4 * 4).setZero();
  return in_.data();
}

double InverseFactor::multiply() {
  const Index stride = w_.rows(), size = size_;
  const double* in = in_.data();
  double *out = out_.data(), total = 0;
  for (Index i = 0; i <= std::min(size, stride - 1); i += 4) Four::Map(out + i).setZero();
  for (Index j = 0; j < size; j += 4) {
    const Index height = is_triangular_ ? j + 4 : size;
    const double* first = w_.data() + j * stride;
    const auto part = [&](int c, Index i) { return Four::Map(first + c * stride + i); };
    Four sums[4];
    for (int c = 0; c < 4; ++c) sums[c] = part(c, 0) * Four::Map(in);
    for (Index i = 4; i < height; i += 4) {
      for (int c = 0; c < 4; ++c) sums[c] += part(c, i) * Four::Map(in + i);
    }
    const double a = sums[0].sum(), b = sums[1].sum(), c = sums[2].sum(), d = sums[3].sum();
    total += (a * a + b * b) + (c * c + d * d);
    for (Index i = 0; i < height; i += 4) {
      Four::Map(out + i) += (a * part(0, i) + b * part(1, i)) + (c * part(2, i) + d * part(3, i));
    }
  }
  return total;
}

bool InverseFactor::push(double squares, double magnitude, double least) {
  const double rest = squares - multiply();
  Four terms = Four::Zero();
  for (Index i = 0; i < size_; i += 4) {
    terms += Four::Map(&out_[i]).square() * Four::Map(&magnitudes_[i]);
  }
  if (!(rest > least * (magnitude + terms.sum()))) return false;
  const double scale = 1 / std::sqrt(rest);
  double* fresh = w_.col(size_).data();
  for (Index i = 0; i < size_; i += 4) Four::Map(fresh + i) = -scale * Four::Map(&out_[i]);
  fresh[size_] = scale;
  magnitudes_[size_++] = magnitude;
  return true;
}

/// A Householder reflection of W's columns leaves row k with an entry in the last one alone.
void InverseFactor::remove(Index k, std::initializer_list<double*> solutions) {
  const Index size = size_, end = size - 1;
  double *row = in_.data(), *out = out_.data(), *last_column = w_.col(end).data(), squares = 0;
  for (Index j = 0; j < size; ++j) row[j] = w_(k, j), squares += row[j] * row[j];
  for (Index i = 0; i < size; i += 4) Four::Map(out + i).setZero();
  std::fill(row + size, row + (size + 3) / 4 * 4, 0.0);
  for (Index j = 0; j < size; j += 4) {
    const double a = row[j], b = row[j + 1], c = row[j + 2], d = row[j + 3];
    const auto part = [&](int step, Index i) { return Four::Map(&w_(i, j + step)); };
    for (Index i = 0; i < size; i += 4) {
      Four::Map(out + i) += (a * part(0, i) + b * part(1, i)) + (c * part(2, i) + d * part(3, i));
    }
  }
  for (double* solution : solutions) {
    const double share = solution[k] / squares;
    for (Index i = 0; i < size; ++i) solution[i] -= share * out[i];
    solution[k] = solution[end];
  }
  const double length = std::copysign(std::sqrt(squares), row[end]);
  const double scale = 1 / (squares + length * row[end]);
  for (Index i = 0; i < size; i += 4) {
    Four::Map(out + i) = scale * (Four::Map(out + i) + length * Four::Map(last_column + i));
    Four::Map(last_column + i).setZero();
  }
  row[end] = 0;
  double* const cells = w_.data();
  for (Index j = 0, stride = w_.rows(); j < end; j += 4) {
    const double shares[] = {row[j], row[j + 1], row[j + 2], row[j + 3]};
    for (Index i = 0; i < size; i += 4) {
      const Four normal = Four::Map(out + i);
      for (int c = 0; c < 4; ++c) Four::Map(cells + (j + c) * stride + i) -= shares[c] * normal;
    }
  }
  for (Index j = 0; j < end; ++j) w_(k, j) = w_(end, j), w_(end, j) = 0;
  magnitudes_[k] = magnitudes_[end];
  size_ = end;
  is_triangular_ = is_triangular_ && k == end;
}

void InverseFactor::solve_transposed(double* v) const {
  const Vector given = Vector::Map(v, size_);
  vector_products(w_.topLeftCorner(size_, size_), given.data(), v);
}

void InverseFactor::solve(double* v) const {
  const Vector given = Vector::Map(v, size_);
  add_product(w_.topLeftCorner(size_, size_), strided(given), 1, Vector::Map(v, size_).setZero());
}

void InverseFactor::solve_both(double* v) {
  std::copy_n(v, size_, next());
  multiply();
  std::copy_n(out_.data(), size_, v);
}

}  // namespace panelinfer::detail
