// A libFuzzer target for the text scanner, which .ci/fuzz builds and runs.
//
// The first three bytes choose the settings, as `arguments` in corpus.py repeats, and the rest is
// the text. Beyond the sanitizers' checks, the result must not depend on how the text is split, the
// labels must be distinct and numbered in order, and each number must be the one that strtod reads.

#include "text/scan.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <set>

#include "panelinfer/parallel.hpp"

namespace {

using panelinfer::Index;
using panelinfer::detail::ScanSettings;
using panelinfer::detail::TextScan;

void expect(bool holds, const char* claim) {
  if (holds) return;
  std::fprintf(stderr, "It is not true that %s.\n", claim);
  std::abort();
}

struct Table {
  std::vector<std::vector<std::int32_t>> codes;
  std::vector<double> numbers;
  std::optional<std::vector<std::string>> distinct;
};

Table read(std::string_view text, const ScanSettings& settings, int n_spans) {
  panelinfer::set_threads(n_spans);
  const TextScan scan(text, settings, /*least_span_bytes=*/1);
  const auto n_lines = static_cast<std::size_t>(scan.n_lines());
  Table table;
  std::vector<std::int32_t*> places;
  for (const auto& set : settings.texts) {
    places.push_back(table.codes.emplace_back(n_lines * set.size()).data());
  }
  table.numbers.resize(n_lines * settings.numbers.size());
  table.distinct = scan.read(places, table.numbers.data());
  return table;
}

bool is_same(double a, double b) { return std::memcmp(&a, &b, sizeof a) == 0; }

/// The labels of a set, after checking them against its codes.
std::vector<std::string> labels_of(const Table& table, std::size_t set) {
  std::vector<std::string> labels;
  for (std::string_view rest = (*table.distinct)[set]; !rest.empty();) {
    rest.remove_prefix(labels.emplace_back(rest.substr(0, rest.find('\n'))).size() + 1);
  }
  std::int32_t n_seen = 0;
  for (const std::int32_t code : table.codes[set]) {
    expect(code >= 0 && code <= n_seen, "codes follow first appearance");
    n_seen += code == n_seen;
  }
  expect(labels.size() == static_cast<std::size_t>(n_seen), "each code has one label");
  expect(std::set(labels.begin(), labels.end()).size() == labels.size(), "labels are distinct");
  return labels;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size < 3) return 0;
  ScanSettings settings{",;\t|"[data[0] % 4],       1 + data[1] % 8,          {{}, {}}, {},
                        ".,\x01" [data[0] / 4 % 3], {"", "NA", "..", "-99" }};
  // The numbers are read as text too, in the second set, to be checked against it.
  for (Index j = 0; j < settings.width; ++j) settings.texts[data[2] >> j & 1].push_back(j);
  settings.numbers = settings.texts[1];

  // A copy of just the right size, so that a read past its end is seen.
  std::vector<char> exact(size - 2, '\n');
  std::copy(data + 3, data + size, exact.begin());
  const std::string_view text(exact.data(), exact.size());

  const Table whole = read(text, settings, 1), split = read(text, settings, 2 + data[1] / 8 % 4);
  expect(whole.distinct == split.distinct, "splitting leaves the labels alone");
  if (!whole.distinct) return 0;
  expect(whole.codes == split.codes, "splitting leaves the codes alone");
  labels_of(whole, 0);
  const std::vector<std::string> words = labels_of(whole, 1);
  for (std::size_t k = 0; k < whole.numbers.size(); ++k) {
    expect(is_same(whole.numbers[k], split.numbers[k]), "splitting leaves the numbers alone");
    std::string word = words[whole.codes[1][k]];
    word.erase(word.find_last_not_of(' ') + 1);
    if (std::count(settings.missing.begin(), settings.missing.end(), word)) {
      expect(std::isnan(whole.numbers[k]), "a missing word is NaN");
      continue;
    }
    std::replace(word.begin(), word.end(), settings.mark, '.');
    char* end;
    expect(is_same(whole.numbers[k], std::strtod(word.c_str(), &end)), "strtod reads the same");
    expect(end == word.c_str() + word.size(), "the whole field is a number");
  }
  return 0;
}
