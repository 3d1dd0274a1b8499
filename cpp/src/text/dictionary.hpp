/// Numbers distinct texts in order of first appearance.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace panelinfer::detail {

class Dictionary {
 public:
  static constexpr std::size_t kBatch = 128;

  std::int32_t size() const { return static_cast<std::int32_t>(starts_.size() - 1); }
  std::string_view operator[](std::int32_t code) const {
    return {lines_.data() + starts_[code], starts_[code + 1] - starts_[code] - 1};
  }
  /// The texts, each followed by a line feed.
  std::string release() && { return std::move(lines_); }

  /// Writes the code of each text to `out`. A batch should hold about kBatch texts.
  void encode(const std::vector<std::string_view>& texts, std::int32_t* out) {
    const std::size_t n = texts.size(), before = n_searches_;
    if (is_sorted_) {
      for (const std::string_view text : texts) *out++ = guess_or_search(text);
      is_sorted_ = 4 * (n_searches_ - before) < 3 * n;
      return;
    }
    // A search misses the cache three times in a row. Taken a stage at a time, those misses
    // overlap.
    hashes_.resize(n);
    for (std::size_t k = 0; k < n; ++k) prefetch(&home(hashes_[k] = hash_of(texts[k])));
    for (std::size_t k = 0; k < n; ++k)
      prefetch(&starts_[out[k] = std::max(home(hashes_[k]).code, 0)]);
    for (std::size_t k = 0; k < n; ++k) prefetch(lines_.data() + starts_[out[k]]);
    std::size_t n_regular = 0;
    for (std::size_t k = 0; k < n; ++k) {
      out[k] = search(texts[k], hashes_[k]);
      n_regular += out[k] == latest_ || out[k] == latest_ + 1;
      latest_ = out[k];
    }
    is_sorted_ = 2 * n_regular > n;
  }

 private:
  struct Slot {
    std::uint32_t hash = 0;
    std::int32_t code = -1;
  };

  static void prefetch(const void* at) { Eigen::internal::prefetch(static_cast<const char*>(at)); }
  static std::uint32_t hash_of(std::string_view text) {
    return static_cast<std::uint32_t>(std::hash<std::string_view>()(text));
  }
  const Slot& home(std::uint32_t hash) const { return slots_[hash & (slots_.size() - 1)]; }

  /// In a sorted file one label comes in runs and the other in cycles.
  std::int32_t guess_or_search(std::string_view text) {
    if (latest_ + step_ < size() && (*this)[latest_ + step_] == text) return latest_ += step_;
    ++n_searches_;
    const std::int32_t found = search(text, hash_of(text));
    if (found == latest_ || found == latest_ + 1) step_ = found - latest_;
    return latest_ = found;
  }

  std::int32_t search(std::string_view text, std::uint32_t hash) {
    const std::size_t mask = slots_.size() - 1;
    std::size_t at = hash & mask;
    for (; slots_[at].code >= 0; at = (at + 1) & mask) {
      if (slots_[at].hash == hash && (*this)[slots_[at].code] == text) return slots_[at].code;
    }
    slots_[at] = {hash, size()};
    lines_.append(text).push_back('\n');
    starts_.push_back(lines_.size());
    if (2 * starts_.size() > slots_.size()) grow();
    return size() - 1;
  }

  void grow() {
    std::vector<Slot> larger(2 * slots_.size());
    const std::size_t mask = larger.size() - 1;
    for (const Slot& slot : slots_) {
      if (slot.code < 0) continue;
      std::size_t at = slot.hash & mask;
      while (larger[at].code >= 0) at = (at + 1) & mask;
      larger[at] = slot;
    }
    slots_ = std::move(larger);
  }

  std::string lines_;
  std::vector<std::size_t> starts_{0};
  std::vector<Slot> slots_ = std::vector<Slot>(64);  // Open addressing, at most half full.
  std::int32_t latest_ = 0, step_ = 0;
  std::vector<std::uint32_t> hashes_;
  std::size_t n_searches_ = 0;
  bool is_sorted_ = false;
};

}  // namespace panelinfer::detail
