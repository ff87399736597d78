// Finds the cores and memory that this process may use.
#include <unistd.h>

#ifdef __linux__
#include <sched.h>
#endif

#include <algorithm>
#include <cmath>
#include <fstream>
#include <limits>
#include <thread>

#include "wearline/execution.hpp"

namespace wearline {
namespace {

constexpr double unlimited = std::numeric_limits<double>::max();

/// A control group file holds "max" or -1 where there is no limit.
double group_limit(const char* path, int position = 0) {
  std::ifstream file(path);
  double value = 0;
  for (int index = 0; index <= position; ++index) {
    file >> value;
  }
  return file && value > 0 ? value : unlimited;
}

double core_quota() {
  const double version_2 = group_limit("/sys/fs/cgroup/cpu.max");
  if (version_2 < unlimited) {
    return version_2 / group_limit("/sys/fs/cgroup/cpu.max", 1);
  }
  const double version_1 = group_limit("/sys/fs/cgroup/cpu/cpu.cfs_quota_us");
  return version_1 < unlimited ? version_1 / group_limit("/sys/fs/cgroup/cpu/cpu.cfs_period_us")
                               : unlimited;
}

}  // namespace

std::size_t usable_cores() {
  static const double quota = std::ceil(core_quota());
  double cores = std::thread::hardware_concurrency();
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof(allowed), &allowed) == 0) {
    cores = CPU_COUNT(&allowed);
  }
#endif
  return static_cast<std::size_t>(std::max(1.0, std::min(cores, quota)));
}

std::size_t usable_memory() {
  static const double bytes = std::min(
      {static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGE_SIZE)),
       group_limit("/sys/fs/cgroup/memory.max"),
       group_limit("/sys/fs/cgroup/memory/memory.limit_in_bytes")});
  return static_cast<std::size_t>(bytes);
}

}  // namespace wearline
