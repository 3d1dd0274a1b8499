/// A minimal test driver, and the inputs that the tests share.
#pragma once

#include <cmath>
#include <functional>
#include <limits>
#include <string>
#include <vector>

#include "panelinfer/types.hpp"

namespace panelinfer::tests {

constexpr double kInf = std::numeric_limits<double>::infinity();

/// Defining one registers it.
struct Test {
  Test(const char* name, void (*body)());
};

void check(bool holds, const char* condition, const char* file, int line);
#define CHECK(...) ::panelinfer::tests::check((__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)

template <typename Error>
bool throws(const std::function<void()>& body) {
  try {
    body();
  } catch (const Error&) {
    return true;
  }
  return false;
}

/// Whether the result is the same, bit for bit, on one thread and on three.
bool same_on_any_threads(const std::function<Matrix()>& body);

/// Seeded draws from [0, 1).
Matrix uniform(Index rows, Index cols, unsigned seed = 0);
/// Columns that share two factors, plus noise.
Matrix factor_matrix(Index rows, Index cols, unsigned seed = 0);

/// Calls body(data) on a rows × cols matrix: ordinary, in both memory orders and strided; then with
/// repeated, constant and zero columns, with no noise, and on extreme scales. Last come cells that
/// are not finite or overflow, for which `is_valid` is false: a kernel may then throw or return
/// anything, but must do nothing worse.
void for_each_input(Index rows, Index cols,
                    const std::function<void(const StridedView& data, bool is_valid)>& body);

/// Some adjacent columns, in place.
inline StridedView columns_of(const StridedView& x, Index first, Index count) {
  return {x.data() + first * x.colStride(), x.rows(), count, {x.colStride(), x.rowStride()}};
}

}  // namespace panelinfer::tests
