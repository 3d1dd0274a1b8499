// The text scanner, on well-formed lines and on noise.

#include <random>

#include "driver.hpp"
#include "text/scan.hpp"

namespace panelinfer::tests {
namespace {

/// The codes of the first field beside the numbers of the second; empty if the text is refused.
Matrix scan_pairs(const std::string& text) {
  // A copy of just the right size, so that a sanitizer sees a read past its end.
  const std::vector<char> exact(text.begin(), text.end());
  const detail::TextScan scan({exact.data(), exact.size()}, {',', 2, {{0}}, {1}, '.', {"", "NA"}});
  Eigen::VectorXi codes(scan.n_lines());
  Matrix table(scan.n_lines(), 2);
  if (!scan.read({codes.data()}, table.col(1).data())) return {};
  table.col(0) = codes.cast<double>();
  return table;
}

const Test text_test("scan_text", [] {
  constexpr int n_lines = 60'000, n_labels = 7'001;
  std::string text;
  Matrix truth(n_lines, 2);
  for (int i = 0; i < n_lines; ++i) {
    text += "\"a\"\"" + std::to_string(i % n_labels) + "\"," + std::to_string(i) + ".25\n";
    truth.row(i) << i % n_labels, i + 0.25;
  }
  const Matrix table = scan_pairs(text);
  CHECK(table.size() > 0 && table == truth);
  CHECK(scan_pairs(text + "a,1,2\n").size() == 0);
  CHECK(scan_pairs("a," + std::string(58, '1') + "e-9999\n")(0, 1) == 0);
  CHECK(scan_pairs("a,0.30000000000000004\n")(0, 1) == 0.30000000000000004);
  CHECK(scan_pairs("a,3.14159265358979323846264e-200\n")(0, 1) == 3.14159265358979323846264e-200);
  CHECK(scan_pairs("a,9007199254740993.000000001\n")(0, 1) == 9007199254740994.0);
  CHECK(throws<std::invalid_argument>([] { scan_pairs("a,1"); }));

  std::mt19937 random;
  int n_read = 0;
  for (int round = 0; round < 20'000; ++round) {
    std::string noise(random() % 24, ' ');
    for (char& c : noise) c = "\"\", \r\n1e.-\xff"[random() % 11];
    n_read += scan_pairs(noise + "\n").size() > 0;
  }
  CHECK(n_read > 0 && n_read < 20'000);
});

}  // namespace
}  // namespace panelinfer::tests
