/// From a plainly written number to the nearest double, whatever the locale.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>

#include "nearest_double.hpp"

namespace panelinfer::detail {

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

  value = nearest_double(digits, mark, n_digits, mantissa, exponent) * (is_negative ? -1 : 1);
  return true;
}

}  // namespace panelinfer::detail
