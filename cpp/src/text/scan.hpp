/// Reads chosen columns of delimited text whose lines all have the same number of fields.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "panelinfer/types.hpp"

namespace panelinfer::detail {

struct ScanSettings {
  char delimiter;
  Index width;  ///< The fields in a line. A line with a single field is padded with empty ones.
  /// Sets of columns to read as text. The columns of one set share their codes.
  std::vector<std::vector<Index>> texts;
  /// Columns of plain numbers: a sign, digits with at most one `mark`, and an exponent.
  std::vector<Index> numbers;
  char mark;
  std::vector<std::string> missing;  ///< Words that stand for NaN among the numbers.
};

/// Spaces before a field are skipped. A field in double quotes may hold the delimiter, and a quote
/// written twice, but no line end. A carriage return may stand only before a line feed.
class TextScan {
 public:
  /// Every line of `text` ends in a line feed. The text must outlive the scan. No thread is given
  /// less of it than `least_span_bytes`, except the last.
  TextScan(std::string_view text, ScanSettings settings, std::size_t least_span_bytes = 1 << 18);

  Index n_lines() const { return first_lines_.back(); }
  /// False if there are too many lines for most to be full, or for 32-bit codes.
  bool is_worth_reading() const;

  /// Fills lines × columns arrays, stored by rows: one of codes for each set of texts, and one of
  /// numbers. Returns each set's distinct texts in order of first appearance, a line each; or
  /// nothing if a line has another width, a quote is left open, or a number is not plain.
  std::optional<std::vector<std::string>> read(const std::vector<std::int32_t*>& codes,
                                               double* numbers) const;

 private:
  ScanSettings settings_;
  Index n_bytes_;
  std::vector<std::string_view> spans_;  // Runs of whole lines, one for each thread.
  std::vector<Index> first_lines_{0};
};

}  // namespace panelinfer::detail
