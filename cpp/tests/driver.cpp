#include "driver.hpp"

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <map>
#include <random>

#include "panelinfer/parallel.hpp"

namespace panelinfer::tests {
namespace {

std::map<std::string, void (*)()>& all_tests() {
  static std::map<std::string, void (*)()> tests;
  return tests;
}

int n_failures = 0;
std::string current_input;

void fail(const std::string& what) {
  std::printf("  FAILED %s %s\n", what.c_str(), current_input.c_str());
  ++n_failures;
}

}  // namespace

Test::Test(const char* name, void (*body)()) { all_tests()[name] = body; }

void check(bool holds, const char* condition, const char* file, int line) {
  if (!holds) fail(std::string(file) + ":" + std::to_string(line) + ": " + condition);
}

bool same_on_any_threads(const std::function<Matrix()>& body) {
  set_threads(1);
  const Matrix one = body();
  set_threads(3);
  const Matrix three = body();
  return one.size() > 0 && one.size() == three.size() &&
         std::memcmp(one.data(), three.data(), sizeof(double) * one.size()) == 0;
}

Matrix uniform(Index rows, Index cols, unsigned seed) {
  // The engine's output is the same everywhere, which that of the distributions is not.
  std::mt19937 engine(seed);
  Matrix draws(rows, cols);
  std::generate_n(draws.data(), draws.size(), [&] { return std::ldexp(engine(), -32); });
  return draws;
}

Matrix factor_matrix(Index rows, Index cols, unsigned seed) {
  Matrix x = uniform(rows, cols, seed);
  const Matrix factors = uniform(rows, 2, seed + 1), loadings = uniform(2, cols, seed + 2);
  for (Index j = 0; j < cols; ++j) {
    x.col(j) += 4 * (loadings(0, j) * factors.col(0) - loadings(1, j) * factors.col(1));
  }
  return x;
}

void for_each_input(Index rows, Index cols,
                    const std::function<void(const StridedView&, bool)>& body) {
  const auto run = [&](const char* name, const StridedView& data, bool is_valid = true) {
    current_input = "[" + std::to_string(rows) + " x " + std::to_string(cols) + ", " + name + "]";
    try {
      body(data, is_valid);
    } catch (const std::invalid_argument& error) {
      if (is_valid) fail(error.what());
    } catch (const ConvergenceError& error) {
      if (is_valid) fail(error.what());
    }
    current_input.clear();
  };
  const Matrix ordinary = factor_matrix(rows, cols), by_rows = ordinary.transpose();
  const Matrix padded = factor_matrix(2 * rows - 1, cols);
  run("by columns", strided(ordinary));
  run("by rows", StridedView(by_rows.data(), rows, cols, {1, cols}));
  run("strided", StridedView(padded.data(), rows, cols, {padded.rows(), 2}));

  const auto run_changed = [&](const char* name, bool is_valid, const auto& cell) {
    Matrix x(rows, cols);
    for (Index j = 0; j < cols; ++j) {
      for (Index i = 0; i < rows; ++i) x(i, j) = cell(i, j);
    }
    run(name, strided(x), is_valid);
  };
  run_changed("repeated", true, [&](Index i, Index j) { return ordinary(i, j % 3); });
  run_changed("some constant", true,
              [&](Index i, Index j) { return j % 4 < 2 ? ordinary(i, j) : double(j % 2); });
  run_changed("rank one", true, [&](Index i, Index j) { return ordinary(i, 0) * ordinary(0, j); });
  run_changed("zero", true, [](Index, Index) { return 0.0; });
  for (const double scale : {1e-60, 1e60}) {
    run_changed("scaled", true, [&](Index i, Index j) { return scale * ordinary(i, j); });
  }
  for (const double bad : {std::nan(""), kInf, 1e300}) {
    run_changed("bad cell", false, [&](Index i, Index j) {
      return i == rows / 2 && j == cols - 1 ? bad : ordinary(i, j);
    });
  }
}

}  // namespace panelinfer::tests

/// Runs the tests named on the command line, or else all.
int main(int argc, char** argv) {
  using namespace panelinfer::tests;
  std::vector<std::string> names(argv + 1, argv + argc);
  if (names.empty()) {
    for (const auto& entry : all_tests()) names.push_back(entry.first);
  }
  for (const std::string& name : names) {
    std::printf("%s\n", name.c_str());
    std::fflush(stdout);
    panelinfer::set_threads(3);
    try {
      all_tests().at(name)();
    } catch (const std::exception& error) {
      fail(all_tests().count(name) ? error.what() : "there is no such test");
    }
  }
  std::printf("%zu tests, %d failures\n", names.size(), n_failures);
  return n_failures > 0;
}
