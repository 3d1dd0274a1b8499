#include "scan.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <deque>
#include <limits>

#include "dictionary.hpp"
#include "linalg/simd.hpp"
#include "panelinfer/parallel.hpp"
#include "plain_number.hpp"

namespace panelinfer::detail {
namespace {

constexpr Index kBytesBetweenChecks = 1 << 20;

Index count_lines(std::string_view text) {
  Index total = 0;
  // Counting in single bytes lets the compiler count a whole vector of them at once.
  for (std::size_t first = 0; first < text.size(); first += 224) {
    std::uint8_t count = 0;
    for (const char c : text.substr(first, 224)) count += c == '\n';
    total += count;
  }
  return total;
}

/// Reads one line after another. The text ends in a line feed, which stops every loop.
class LineReader {
 public:
  LineReader(std::string_view text, const ScanSettings& settings)
      : settings_(settings),
        at_(text.data()),
        end_(at_ + text.size()),
        fields_(static_cast<std::size_t>(settings.width)) {
    for (const std::string& word : settings.missing) {
      word_lengths_[initial(word)] |= length_bit(word);
    }
  }

  const char* position() const { return at_; }
  std::string_view text(Index column) const { return fields_[column]; }

  /// Ends the life of the texts read so far.
  void forget() { unescaped_.clear(); }

  /// Splits the next line. Returns false if it has the wrong width or a quote is left open.
  bool next() {
    const char delimiter = settings_.delimiter;
    const char* at = at_;
    for (std::string_view& field : fields_) {
      while (*at == ' ') ++at;
      if (*at == '"') {
        if (!(at = take_quoted(at + 1, field))) return false;
      } else {
        const char* first = at;
        at = field_end(at);
        field = {first, static_cast<std::size_t>(at - first)};
      }
      if (*at == delimiter) {
        ++at;
        continue;
      }
      at += *at == '\r';
      if (*at++ != '\n') return false;
      at_ = at;
      if (&field == &fields_.back()) return true;
      std::fill(fields_.begin() + 1, fields_.end(), std::string_view());
      return &field == &fields_.front();
    }
    return false;
  }

  bool number(Index column, double& value) const {
    std::string_view field = fields_[column];
    while (!field.empty() && field.back() == ' ') field.remove_suffix(1);
    const auto& words = settings_.missing;
    if (word_lengths_[initial(field)] & length_bit(field) &&
        std::find(words.begin(), words.end(), field) != words.end()) {
      value = std::numeric_limits<double>::quiet_NaN();
      return true;
    }
    return parse_plain_number(field, settings_.mark, value);
  }

 private:
  static unsigned char initial(std::string_view word) { return word.empty() ? 0 : word[0]; }
  static std::uint32_t length_bit(std::string_view word) { return 1U << word.size() % 32; }

  /// The next delimiter or line end.
  const char* field_end(const char* at) const {
    return simd::find_any(at, end_, settings_.delimiter, '\n', '\r');
  }

  /// Takes the field whose opening quote lies before `at`. Returns its end, or null if it has none.
  const char* take_quoted(const char* at, std::string_view& field) {
    const char* first = at;
    bool has_quotes = false;
    for (; *at != '"' || at[1] == '"'; ++at) {
      if (*at == '\n' || *at == '\r') return nullptr;
      has_quotes |= *at == '"';
      at += *at == '"';
    }
    field = {first, static_cast<std::size_t>(at - first)};
    if (has_quotes) {
      std::string& plain = unescaped_.emplace_back();
      for (std::size_t i = 0; i < field.size(); i += 1 + (field[i] == '"')) plain += field[i];
      field = plain;
    }
    for (++at; *at == ' ';) ++at;
    return at;
  }

  const ScanSettings& settings_;
  const char *at_, *end_;
  std::vector<std::string_view> fields_;
  std::deque<std::string> unescaped_;
  // By first byte, the lengths of the missing words. Few numbers match both.
  std::array<std::uint32_t, 256> word_lengths_{};
};

/// Adds the texts of `part` to `all`, and returns their codes there.
std::vector<std::int32_t> merge(Dictionary& all, const Dictionary& part) {
  std::vector<std::int32_t> codes(static_cast<std::size_t>(part.size()));
  std::vector<std::string_view> batch;
  for (std::int32_t code = 0; code < part.size(); batch.clear()) {
    check_interrupt();
    std::int32_t* out = &codes[code];
    while (code < part.size() && batch.size() < Dictionary::kBatch) batch.push_back(part[code++]);
    all.encode(batch, out);
  }
  return codes;
}

}  // namespace

TextScan::TextScan(std::string_view text, ScanSettings settings, std::size_t least_span_bytes)
    : settings_(std::move(settings)), n_bytes_(static_cast<Index>(text.size())) {
  require(text.empty() || text.back() == '\n', "the text must end in a line feed");
  require(std::string_view(" \"\r\n").find(settings_.delimiter) == std::string_view::npos,
          "the delimiter must not be a space, a quote or a line end");
  require(settings_.mark < '0' || settings_.mark > '9', "the decimal mark must not be a digit");
  const auto are_inside = [&](const std::vector<Index>& columns) {
    return std::all_of(columns.begin(), columns.end(),
                       [&](Index j) { return j >= 0 && j < settings_.width; });
  };
  require(settings_.width > 0 && are_inside(settings_.numbers) &&
              std::all_of(settings_.texts.begin(), settings_.texts.end(), are_inside),
          "a column is outside the line");

  // Codes follow first appearance, so the result is the same however the text is split.
  const std::size_t share = std::max(text.size() / thread_count(), least_span_bytes);
  while (!text.empty()) {
    spans_.push_back(text.substr(0, std::min(text.find('\n', share), text.size() - 1) + 1));
    text.remove_prefix(spans_.back().size());
  }
  std::vector<Index> counts(spans_.size());
  parallel_for(static_cast<Index>(spans_.size()), static_cast<double>(share),
               [&](Index span) { counts[span] = count_lines(spans_[span]); });
  for (const Index count : counts) first_lines_.push_back(n_lines() + count);
}

bool TextScan::is_worth_reading() const {
  return n_lines() <= (2 * n_bytes_ + 4096) / settings_.width && n_lines() < Index{1} << 30;
}

std::optional<std::vector<std::string>> TextScan::read(const std::vector<std::int32_t*>& codes,
                                                       double* numbers) const {
  const std::size_t n_sets = settings_.texts.size();
  require(codes.size() == n_sets, "each set of texts needs an array of codes");
  const auto n_spans = static_cast<Index>(spans_.size());
  const auto row = [&](auto* array, const std::vector<Index>& columns, Index line) {
    return array + line * static_cast<Index>(columns.size());
  };

  std::vector<std::vector<Dictionary>> found(std::max<Index>(n_spans, 1));
  found[0].resize(n_sets);
  std::size_t widest = 1;
  for (const auto& set : settings_.texts) widest = std::max(widest, set.size());
  const auto lines_in_batch = static_cast<Index>(1 + Dictionary::kBatch / widest);
  std::atomic<bool> failed{false};
  const auto read_span = [&](Index span) {
    std::vector<Dictionary> dictionaries(n_sets);
    std::vector<std::vector<std::string_view>> batches(n_sets);
    LineReader reader(spans_[span], settings_);
    const char* checked = reader.position();
    for (Index line = first_lines_[span], end = first_lines_[span + 1]; line < end;) {
      if (reader.position() - checked > kBytesBetweenChecks) {
        checked = reader.position();
        check_interrupt();
        if (failed) return false;
      }
      const Index first = line;
      for (const Index stop = std::min(end, first + lines_in_batch); line < stop; ++line) {
        if (!reader.next()) return false;
        for (std::size_t set = 0; set < n_sets; ++set) {
          for (const Index j : settings_.texts[set]) batches[set].push_back(reader.text(j));
        }
        double* out = row(numbers, settings_.numbers, line);
        for (const Index j : settings_.numbers) {
          if (!reader.number(j, *out++)) return false;
        }
      }
      for (std::size_t set = 0; set < n_sets; ++set) {
        dictionaries[set].encode(batches[set], row(codes[set], settings_.texts[set], first));
        batches[set].clear();
      }
      reader.forget();
    }
    found[span] = std::move(dictionaries);
    return true;
  };
  const double cost = 10.0 * static_cast<double>(n_bytes_) / static_cast<double>(found.size());
  parallel_for(n_spans, cost, [&](Index span) {
    if (!read_span(span)) failed = true;
  });
  if (failed) return std::nullopt;

  std::vector<std::string> distinct(n_sets);
  parallel_for(static_cast<Index>(n_sets), n_spans > 1 ? cost / 10 : 0, [&](Index set) {
    Dictionary& all = found[0][set];
    for (Index span = 1; span < n_spans; ++span) {
      const std::vector<std::int32_t> renamed = merge(all, found[span][set]);
      std::int32_t* first = row(codes[set], settings_.texts[set], first_lines_[span]);
      std::transform(first, row(codes[set], settings_.texts[set], first_lines_[span + 1]), first,
                     [&](std::int32_t code) { return renamed[code]; });
    }
    distinct[set] = std::move(all).release();
  });
  return distinct;
}

}  // namespace panelinfer::detail
