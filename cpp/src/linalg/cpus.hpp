/// What the machine offers: how many CPUs, and which instructions.
#pragma once

#include <string>

namespace panelinfer::detail {

/// The CPUs that this process may run on, but no more than its control group's quota pays for.
int usable_cpus();

/// The least CPU quota, rounded up, of a process's control groups and their parents; 0 if there is
/// none. `listing` is a file like /proc/self/cgroup, and `mounts` a folder like /sys/fs/cgroup.
int cpu_quota(const std::string& listing, const std::string& mounts);

/// Whether the CPU has every instruction of x86-64-v3, and the system saves its registers.
bool cpu_runs_avx2_module();

}  // namespace panelinfer::detail
