// What differs from one machine to the next: CPU quotas, and the vector instructions.

#include <cstring>
#include <filesystem>
#include <fstream>
#include <map>
#include <random>

#include "driver.hpp"
#include "linalg/cpus.hpp"
#include "linalg/simd.hpp"

namespace panelinfer::tests {
namespace {

/// The quota that a process with this /proc/self/cgroup has under these files.
int quota_under(const char* listing, std::map<std::string, const char*> files) {
  namespace fs = std::filesystem;
  const auto root =
      fs::temp_directory_path() / ("panelinfer-" + std::to_string(std::random_device()()));
  files["listing"] = listing;
  for (const auto& [name, text] : files) {
    fs::create_directories((root / name).parent_path());
    std::ofstream(root / name) << text;
  }
  const int quota = detail::cpu_quota((root / "listing").string(), root.string());
  fs::remove_all(root);
  return quota;
}

const Test quota_test("cpu_quota", [] {
  CHECK(quota_under("0::/\n", {{"cpu.max", "150000 100000\n"}}) == 2);
  CHECK(quota_under("0::/\n", {{"cpu.max", "10000 100000\n"}}) == 1);
  CHECK(quota_under("0::/\n", {{"cpu.max", "max 100000\n"}}) == 0);
  CHECK(quota_under("0::/pod/job\n", {{"pod/job/cpu.max", "800000 100000\n"},
                                      {"pod/cpu.max", "300000 100000\n"}}) == 3);
  const char* version_1 = "5:cpuset:/other\n4:cpu,cpuacct:/docker/1a\n0::/\n";
  CHECK(quota_under(version_1, {{"cpu/cpu.cfs_quota_us", "200000\n"},
                                {"cpu/cpu.cfs_period_us", "50000\n"},
                                {"cpu/other/cpu.cfs_quota_us", "1\n"},
                                {"cpu/other/cpu.cfs_period_us", "1\n"}}) == 4);
  CHECK(quota_under(version_1,
                    {{"cpu/cpu.cfs_quota_us", "-1\n"}, {"cpu/cpu.cfs_period_us", "50000\n"}}) == 0);
  CHECK(quota_under("", {}) == 0);
});

const Test simd_test("simd", [] {
#if defined(__aarch64__)
  CHECK(std::is_same_v<simd::Pairs, int32x4_t> &&
        Eigen::internal::packet_traits<double>::size == 2);
#endif
  for (int k = 0; k < 64; ++k) CHECK(simd::lowest_bit(~std::uint64_t{0} << k) == k);

  for (unsigned bits = 0; bits < 16; ++bits) {
    const double above[] = {-2, 1.5, -kInf, 3}, not_above[] = {1, std::nan(""), -1, -0.0};
    double values[4];
    for (int k = 0; k < 4; ++k) values[k] = bits >> k & 1 ? above[k] : not_above[k];
    const simd::Four sizes = simd::magnitudes(simd::load_four(values));
    CHECK(simd::greater_bits(sizes, simd::repeat_four(1)) == bits);
  }

  constexpr int kLanes = sizeof(simd::Pairs) / 4;
  std::int16_t left[2 * kLanes], right[2 * kLanes];
  for (int k = 0; k < 2 * kLanes; ++k) {
    left[k] = static_cast<std::int16_t>(-32767 + 4001 * k);
    right[k] = static_cast<std::int16_t>(k % 3 ? 32767 - 977 * k : -5 * k);
  }
  simd::Pairs a, b;
  std::memcpy(&a, left, sizeof a);
  std::memcpy(&b, right, sizeof b);
  const simd::Pairs sum = simd::add_products(simd::repeat_pair(-7), a, b);
  std::int32_t sums[kLanes];
  std::memcpy(sums, &sum, sizeof sums);
  for (int c = 0; c < kLanes; ++c) {
    CHECK(sums[c] == left[2 * c] * right[2 * c] + left[2 * c + 1] * right[2 * c + 1] - 7);
  }

  for (const char mark : {';', '\n', '\xa7'}) {
    for (std::size_t place = 0; place <= 40; ++place) {
      std::string text = std::string(place, '\xe9') + mark + std::string(40, ';');
      CHECK(simd::find_any(&text[0], &text[40], ';', '\n', '\xa7') == &text[place]);
    }
  }
});

}  // namespace
}  // namespace panelinfer::tests
