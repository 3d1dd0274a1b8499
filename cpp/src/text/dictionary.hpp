/// Numbers distinct texts in order of first appearance.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace panelinfer::detail {

class Dictionary {
 public:
  std::int32_t size() const { return static_cast<std::int32_t>(starts_.size() - 1); }
  std::string_view operator[](std::int32_t code) const {
    return {lines_.data() + starts_[code], starts_[code + 1] - starts_[code] - 1};
  }
  /// The texts, each followed by a line feed.
  std::string release() && { return std::move(lines_); }

  std::int32_t code(std::string_view text) {
    // In a sorted file one label comes in runs and the other in cycles, so no search is needed.
    if (is_regular_ && latest_ + step_ < size() && (*this)[latest_ + step_] == text) {
      return latest_ += step_;
    }
    const std::int32_t found = search(text);
    if (found == latest_ || found == latest_ + 1) step_ = found - latest_;
    is_regular_ = found == latest_ + step_ || found == 0;
    return latest_ = found;
  }

 private:
  struct Slot {
    std::uint32_t hash = 0;
    std::int32_t code = -1;
  };

  std::int32_t search(std::string_view text) {
    const auto hash = static_cast<std::uint32_t>(std::hash<std::string_view>()(text));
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
  bool is_regular_ = false;
};

}  // namespace panelinfer::detail
