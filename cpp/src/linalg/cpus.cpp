#include "cpus.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdint>
#include <fstream>
#include <initializer_list>
#include <locale>
#include <thread>

#ifdef __linux__
#include <sched.h>
#endif
#if defined(_MSC_VER) && defined(_M_X64) && !defined(__clang__)
#include <intrin.h>
#elif defined(__x86_64__)
#include <cpuid.h>
#endif

namespace panelinfer::detail {
namespace {

/// The CPUs that one control group pays for, or 0. Version 2 has "quota period" in one file, with
/// "max" for no quota; version 1 has a file for each, and -1.
int quota_of_group(const std::string& folder) {
  double numbers[2] = {0, 0};
  int count = 0;
  for (const char* name : {"/cpu.max", "/cpu.cfs_quota_us", "/cpu.cfs_period_us"}) {
    std::ifstream file(folder + name);
    file.imbue(std::locale::classic());
    while (count < 2 && file >> numbers[count]) ++count;
  }
  if (count < 2 || !(numbers[0] > 0 && numbers[1] > 0)) return 0;
  return static_cast<int>(std::min(std::ceil(numbers[0] / numbers[1]), 1e6));
}

}  // namespace

int cpu_quota(const std::string& listing, const std::string& mounts) {
  int least = 0;
  std::ifstream groups(listing);
  std::string number, controllers, path;
  while (std::getline(groups, number, ':') && std::getline(groups, controllers, ':') &&
         std::getline(groups, path)) {
    const bool is_version_1 = !controllers.empty();
    if (is_version_1 && ("," + controllers + ",").find(",cpu,") == std::string::npos) continue;
    // A container may see its own group at the root of the mount, whatever path is listed.
    const std::string mount = is_version_1 ? mounts + "/cpu" : mounts;
    for (auto end = path.size(); end != std::string::npos; end = path.rfind('/')) {
      path.resize(end);
      const int quota = quota_of_group(mount + path);
      if (quota > 0 && (least == 0 || quota < least)) least = quota;
    }
  }
  return least;
}

int usable_cpus() {
  int count = 0;
#ifdef __linux__
  cpu_set_t cpus;
  if (sched_getaffinity(0, sizeof cpus, &cpus) == 0) count = CPU_COUNT(&cpus);
#endif
  if (count == 0) count = std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
#ifdef __linux__
  // The files are read once, and under no lock, which a fork could leave held.
  static std::atomic<int> quota{-1};
  if (quota < 0) quota = cpu_quota("/proc/self/cgroup", "/sys/fs/cgroup");
  if (quota > 0) count = std::min<int>(count, quota);
#endif
  return count;
}

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))

namespace {

enum CpuRegister { kEax, kEbx, kEcx, kEdx };

/// One register of a CPUID leaf, whether or not the CPU has that leaf.
std::uint32_t read_cpuid(std::uint32_t leaf, CpuRegister which) {
#if defined(_MSC_VER) && !defined(__clang__)
  int values[4];
  __cpuidex(values, static_cast<int>(leaf), 0);
#else
  unsigned values[4];
  __cpuid_count(leaf, 0, values[kEax], values[kEbx], values[kEcx], values[kEdx]);
#endif
  return static_cast<std::uint32_t>(values[which]);
}

bool cpu_reports(std::uint32_t leaf, CpuRegister which, std::initializer_list<int> bits) {
  if (read_cpuid(leaf & 0x80000000U, kEax) < leaf) return false;
  const std::uint32_t value = read_cpuid(leaf, which);
  return std::all_of(bits.begin(), bits.end(), [&](int bit) { return value >> bit & 1; });
}

bool system_saves_wide_registers() {
#if defined(_MSC_VER) && !defined(__clang__)
  const auto saved = _xgetbv(0);
#else
  std::uint32_t saved, high;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(high) : "c"(0));
#endif
  return (saved & 6) == 6;
}

}  // namespace

bool cpu_runs_avx2_module() {
  // SSE3, SSSE3, FMA, CMPXCHG16B, SSE4.1, SSE4.2, MOVBE, POPCNT, XSAVE, OSXSAVE, AVX and F16C.
  return cpu_reports(1, kEcx, {0, 9, 12, 13, 19, 20, 22, 23, 26, 27, 28, 29}) &&
         cpu_reports(7, kEbx, {3, 5, 8}) &&         // BMI1, AVX2 and BMI2.
         cpu_reports(0x80000001U, kEcx, {0, 5}) &&  // LAHF and LZCNT.
         system_saves_wide_registers();
}

#else

bool cpu_runs_avx2_module() { return false; }

#endif

}  // namespace panelinfer::detail
