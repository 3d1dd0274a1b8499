/// From a plainly written number to the nearest double, whatever the locale.
#pragma once

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <cstdlib>
#include <string_view>

namespace panelinfer::detail {

constexpr std::size_t kLongestNumber = 64;

/// The digits of `text` times 10^exponent. Without a decimal mark, strtod reads alike everywhere.
inline double scaled_digits(std::string_view text, char mark, int exponent) {
  char buffer[kLongestNumber + 16];
  char* end = std::remove_copy(text.begin(), text.end(), buffer, mark);
  *end++ = 'e';
  end = std::to_chars(end, end + 8, exponent).ptr;
#ifdef __cpp_lib_to_chars
  double value;
  if (std::from_chars(buffer, end, value).ec == std::errc()) return value;
#endif
  *end = '\0';
  return std::strtod(buffer, nullptr);
}

/// Returns false unless `text` is a sign, digits with at most one `mark`, and an exponent.
inline bool parse_plain_number(std::string_view text, char mark, double& value) {
  if (text.size() > kLongestNumber) return false;
  const char *at = text.data(), *const end = at + text.size();
  const auto take_sign = [&] { return at < end && (*at == '-' || *at == '+') && *at++ == '-'; };
  const auto at_digit = [&] { return at < end && *at >= '0' && *at <= '9'; };
  std::uint64_t mantissa = 0;
  const auto take_digits = [&] {
    const char* first = at;
    for (; at_digit(); ++at) mantissa = 10 * mantissa + static_cast<unsigned>(*at - '0');
    return static_cast<int>(at - first);
  };

  const bool is_negative = take_sign();
  const char* first = at;
  int n_digits = take_digits(), exponent = 0;
  if (at < end && *at == mark) {
    ++at;
    exponent = -take_digits();
    n_digits -= exponent;
  }
  if (n_digits == 0) return false;
  const std::string_view digits(first, static_cast<std::size_t>(at - first));
  if (at < end && (*at == 'e' || *at == 'E')) {
    ++at;
    const int sign = take_sign() ? -1 : 1;
    if (!at_digit()) return false;
    int power = 0;
    for (; at_digit(); ++at) power = std::min(10 * power + (*at - '0'), 9999);
    exponent += sign * power;
  }
  if (at < end) return false;

  // Up to these limits both operands are exact, so the one operation rounds correctly.
  static constexpr double kPowers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                       1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                       1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
  if (n_digits <= 19 && mantissa <= std::uint64_t{1} << 53 && std::abs(exponent) <= 22) {
    const auto whole = static_cast<double>(static_cast<std::int64_t>(mantissa));
    value = exponent < 0 ? whole / kPowers[-exponent] : whole * kPowers[exponent];
  } else {
    value = scaled_digits(digits, mark, exponent);
  }
  value *= is_negative ? -1 : 1;
  return true;
}

}  // namespace panelinfer::detail
