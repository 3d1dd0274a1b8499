/// The vector operations that Eigen lacks, for AVX2, SSE2 and NEON, and in plain C++ for any other
/// CPU. No other file names an instruction set's intrinsics.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>

#if defined(__SSE2__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define PANELINFER_X86
#include <immintrin.h>
#elif (defined(__aarch64__) && defined(__AARCH64EL__)) || defined(_M_ARM64)
#define PANELINFER_NEON
#include <arm_neon.h>
#endif
#ifdef _MSC_VER
#include <intrin.h>
#endif

namespace panelinfer::simd {

/// The position of the lowest set bit. `bits` must not be zero.
inline int lowest_bit(std::uint64_t bits) {
#if defined(__GNUC__) || defined(__clang__)
  return __builtin_ctzll(bits);
#elif defined(_M_X64) || defined(_M_ARM64)
  unsigned long position;
  _BitScanForward64(&position, bits);
  return static_cast<int>(position);
#else
  int position = 0;
  while (!(bits >> position & 1)) ++position;
  return position;
#endif
}

// Four doubles, and a bit for each of them that compares greater. A NaN is never greater.
#if defined(PANELINFER_X86) && defined(__AVX__)
using Four = __m256d;
inline Four load_four(const double* at) { return _mm256_loadu_pd(at); }
inline Four repeat_four(double value) { return _mm256_set1_pd(value); }
inline Four magnitudes(Four x) { return _mm256_andnot_pd(repeat_four(-0.0), x); }
inline unsigned greater_bits(Four a, Four b) {
  return static_cast<unsigned>(_mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ)));
}
#elif defined(PANELINFER_X86)
struct Four {
  __m128d low, high;
};
inline Four load_four(const double* at) { return {_mm_loadu_pd(at), _mm_loadu_pd(at + 2)}; }
inline Four repeat_four(double value) { return {_mm_set1_pd(value), _mm_set1_pd(value)}; }
inline Four magnitudes(const Four& x) {
  const __m128d sign = _mm_set1_pd(-0.0);
  return {_mm_andnot_pd(sign, x.low), _mm_andnot_pd(sign, x.high)};
}
inline unsigned greater_bits(const Four& a, const Four& b) {
  return static_cast<unsigned>(_mm_movemask_pd(_mm_cmpgt_pd(a.low, b.low)) |
                               _mm_movemask_pd(_mm_cmpgt_pd(a.high, b.high)) << 2);
}
#elif defined(PANELINFER_NEON)
struct Four {
  float64x2_t low, high;
};
inline Four load_four(const double* at) { return {vld1q_f64(at), vld1q_f64(at + 2)}; }
inline Four repeat_four(double value) { return {vdupq_n_f64(value), vdupq_n_f64(value)}; }
inline Four magnitudes(const Four& x) { return {vabsq_f64(x.low), vabsq_f64(x.high)}; }
inline unsigned greater_bits(const Four& a, const Four& b) {
  constexpr std::uint32_t bits[] = {1, 2, 4, 8};
  const uint32x4_t greater = vuzp1q_u32(vreinterpretq_u32_u64(vcgtq_f64(a.low, b.low)),
                                        vreinterpretq_u32_u64(vcgtq_f64(a.high, b.high)));
  return vaddvq_u32(vandq_u32(greater, vld1q_u32(bits)));
}
#else
using Four = std::array<double, 4>;
inline Four load_four(const double* at) { return {at[0], at[1], at[2], at[3]}; }
inline Four repeat_four(double value) { return {value, value, value, value}; }
inline Four magnitudes(Four x) {
  for (double& value : x) value = std::abs(value);
  return x;
}
inline unsigned greater_bits(const Four& a, const Four& b) {
  unsigned bits = 0;
  for (int k = 0; k < 4; ++k) bits |= static_cast<unsigned>(a[k] > b[k]) << k;
  return bits;
}
#endif

// A register as 32-bit lanes, each of which holds a sum or a pair of 16-bit values. add_products
// adds to each sum the two products of its lane.
#if defined(PANELINFER_X86) && defined(__AVX2__)
#ifdef __GNUC__
// As __m256i, whose lanes are 64 bits wide, GCC would copy each sum between registers in a loop.
using Pairs = std::int32_t __attribute__((vector_size(32)));
inline Pairs add_products(Pairs sum, Pairs a, Pairs b) {
  return sum + Pairs(_mm256_madd_epi16(__m256i(a), __m256i(b)));
}
#else
using Pairs = __m256i;
inline Pairs add_products(Pairs sum, Pairs a, Pairs b) {
  return _mm256_add_epi32(sum, _mm256_madd_epi16(a, b));
}
#endif
inline Pairs repeat_pair(std::int32_t pair) { return Pairs(_mm256_set1_epi32(pair)); }
#elif defined(PANELINFER_X86)
using Pairs = __m128i;
inline Pairs repeat_pair(std::int32_t pair) { return _mm_set1_epi32(pair); }
inline Pairs add_products(Pairs sum, Pairs a, Pairs b) {
  return _mm_add_epi32(sum, _mm_madd_epi16(a, b));
}
#elif defined(PANELINFER_NEON)
using Pairs = int32x4_t;
inline Pairs repeat_pair(std::int32_t pair) { return vdupq_n_s32(pair); }
inline Pairs add_products(Pairs sum, Pairs a, Pairs b) {
  const int16x8_t left = vreinterpretq_s16_s32(a), right = vreinterpretq_s16_s32(b);
  return vaddq_s32(sum, vpaddq_s32(vmull_s16(vget_low_s16(left), vget_low_s16(right)),
                                   vmull_high_s16(left, right)));
}
#else
using Pairs = std::array<std::int32_t, 4>;
inline Pairs repeat_pair(std::int32_t pair) { return {pair, pair, pair, pair}; }
inline Pairs add_products(Pairs sum, const Pairs& a, const Pairs& b) {
  std::int16_t left[8], right[8];
  std::memcpy(left, &a, sizeof left);
  std::memcpy(right, &b, sizeof right);
  for (int c = 0; c < 4; ++c) {
    sum[c] += left[2 * c] * right[2 * c] + left[2 * c + 1] * right[2 * c + 1];
  }
  return sum;
}
#endif

/// The first byte in [at, end) that is a, b or c, or else `end`. A loop over bytes would mispredict
/// its end whenever the distance varies, so sixteen are compared at once.
inline const char* find_any(const char* at, const char* end, char a, char b, char c) {
#if defined(PANELINFER_X86)
  for (; end - at >= 16; at += 16) {
    const __m128i bytes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(at));
    const auto where = [&](char x) { return _mm_cmpeq_epi8(bytes, _mm_set1_epi8(x)); };
    const int hits = _mm_movemask_epi8(_mm_or_si128(_mm_or_si128(where(a), where(b)), where(c)));
    if (hits) return at + lowest_bit(static_cast<std::uint64_t>(hits));
  }
#elif defined(PANELINFER_NEON)
  for (; end - at >= 16; at += 16) {
    const uint8x16_t bytes = vld1q_u8(reinterpret_cast<const std::uint8_t*>(at));
    const auto where = [&](char x) {
      return vceqq_u8(bytes, vdupq_n_u8(static_cast<std::uint8_t>(x)));
    };
    const uint8x16_t found = vorrq_u8(vorrq_u8(where(a), where(b)), where(c));
    // Narrowing leaves four bits for each byte.
    const std::uint64_t hits =
        vget_lane_u64(vreinterpret_u64_u8(vshrn_n_u16(vreinterpretq_u16_u8(found), 4)), 0);
    if (hits) return at + lowest_bit(hits) / 4;
  }
#endif
  while (at < end && *at != a && *at != b && *at != c) ++at;
  return at;
}

}  // namespace panelinfer::simd
