/// The double nearest to a decimal number, the same with every standard library and locale.
///
/// libc++ has no from_chars for doubles and strtod is slow. So, as in Lemire (2021), the leading
/// digits are multiplied by the leading bits of the power of ten, which nearly always settles it.
#pragma once

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <string_view>

namespace panelinfer::detail {

constexpr std::size_t kLongestNumber = 64;
/// With these powers of ten, no number of up to 19 digits overflows or is subnormal.
constexpr int kLeastPower = -300, kGreatestPower = 280;

/// bits × 2^exponent, with the top bit set.
struct LeadingBits {
  std::uint64_t bits;
  int exponent;
};

/// The powers of ten from kLeastPower on, each rounded down.
inline auto powers_of_ten() {
  std::array<LeadingBits, kGreatestPower - kLeastPower + 1> table{};
  // Two words of 60 bits leave room for a factor of ten, and keep the error far below the 64th bit.
  constexpr std::uint64_t kBase = std::uint64_t{1} << 60;
  for (const int step : {1, -1}) {
    std::uint64_t high = kBase / 2, low = 0;
    int exponent = -63;
    for (int power = 0; power >= kLeastPower && power <= kGreatestPower; power += step) {
      table[static_cast<std::size_t>(power - kLeastPower)] = {high << 4 | low >> 56, exponent};
      if (step > 0) {
        high = 10 * high + 10 * low / kBase;
        low = 10 * low % kBase;
      } else {
        low = (high % 10 * kBase + low) / 10;
        high /= 10;
      }
      for (; high >= kBase; high /= 2, ++exponent) low = (high % 2 * kBase + low) / 2;
      for (; high < kBase / 2; low = 2 * low % kBase, --exponent) high = 2 * high + 2 * low / kBase;
    }
  }
  return table;
}

/// The upper 64 bits of a product.
inline std::uint64_t upper_product(std::uint64_t a, std::uint64_t b) {
  constexpr std::uint64_t kLower = 0xffffffff;
  const std::uint64_t first = (a >> 32) * (b & kLower) + ((a & kLower) * (b & kLower) >> 32);
  const std::uint64_t second = (a & kLower) * (b >> 32) + (first & kLower);
  return (a >> 32) * (b >> 32) + (first >> 32) + (second >> 32);
}

/// Rounds `whole` × 10^power, where `whole` is positive and may be the first 19 of more digits.
/// Returns false if the power is extreme, or the number lies nearly halfway between two doubles.
inline bool round_product(std::uint64_t whole, int power, double& value) {
  if (power < kLeastPower || power > kGreatestPower) return false;
  static const auto table = powers_of_ten();
  auto [bits, exponent] = table[static_cast<std::size_t>(power - kLeastPower)];
  for (const int width : {32, 16, 8, 4, 2, 1}) {
    const int shift = whole >> (64 - width) ? 0 : width;
    whole <<= shift;
    exponent -= shift;
  }
  // The product falls short by under 16 for the digits cut off, 2 for the power and 1 for itself.
  constexpr std::uint64_t kShortfall = 19;
  const std::uint64_t product = upper_product(whole, bits);
  const int n_dropped = 10 + static_cast<int>(product >> 63);
  const std::uint64_t half = std::uint64_t{1} << (n_dropped - 1), rest = product & (2 * half - 1);
  if (half - rest <= kShortfall) return false;
  // The significand's top bit, and any carry from rounding, add to the field of the exponent.
  const auto field = static_cast<std::uint64_t>(exponent + 64 + n_dropped + 1074);
  const std::uint64_t pattern = (field << 52) + (product >> n_dropped) + (rest > half);
  std::memcpy(&value, &pattern, sizeof value);
  return true;
}

/// The digits of `text`, without its `mark`, times 10^power. `whole` is their value if they number
/// at most 19.
inline double nearest_double(std::string_view text, char mark, int n_digits, std::uint64_t whole,
                             int power) {
  // Up to these limits both operands are exact, so the one operation rounds correctly.
  static constexpr double kExact[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                      1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                      1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
  if (n_digits <= 19 && whole <= std::uint64_t{1} << 53 && std::abs(power) <= 22) {
    const auto exact = static_cast<double>(static_cast<std::int64_t>(whole));
    return power < 0 ? exact / kExact[-power] : exact * kExact[power];
  }
  int n_cut = 0;
  if (n_digits > 19) {
    whole = 0;
    n_cut = n_digits;
    for (auto at = text.begin(); n_cut > 0 && whole < 1'000'000'000'000'000'000; ++at) {
      if (*at == mark) continue;
      whole = 10 * whole + static_cast<unsigned>(*at - '0');
      --n_cut;
    }
  }
  double value = 0;
  if (whole == 0 || round_product(whole, power + n_cut, value)) return value;

  // Without a decimal mark, strtod reads alike in every locale.
  char buffer[kLongestNumber + 16];
  char* end = std::remove_copy(text.begin(), text.end(), buffer, mark);
  *end++ = 'e';
  *std::to_chars(end, end + 8, power).ptr = '\0';
  return std::strtod(buffer, nullptr);
}

}  // namespace panelinfer::detail
