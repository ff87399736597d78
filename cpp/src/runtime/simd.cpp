// Chooses the kernels that this processor can run.
#include "wearline/simd.hpp"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

struct Level {
  std::string name;
  const detail::Kernels* kernels;
};

std::vector<Level> available() {
  std::vector<Level> levels{{.name = "baseline", .kernels = &detail::baseline_kernels}};
#ifdef WEARLINE_X86_KERNELS
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    levels.push_back({.name = "avx2", .kernels = &detail::avx2_kernels});
    if (__builtin_cpu_supports("avx512f")) {
      levels.push_back({.name = "avx512", .kernels = &detail::avx512_kernels});
    }
  }
#endif
  return levels;
}

const Level& chosen() {
  static const std::vector<Level> levels = available();
  const char* wanted = std::getenv("WEARLINE_SIMD");  // NOLINT(concurrency-mt-unsafe)
  if (wanted == nullptr || *wanted == '\0') {
    return levels.back();
  }
  if (const auto found = std::ranges::find(levels, wanted, &Level::name); found != levels.end()) {
    return *found;
  }
  std::string names;
  for (const Level& level : levels) {
    names += (names.empty() ? "" : ", ") + level.name;
  }
  throw InputError(detail::text("WEARLINE_SIMD is '", wanted, "', but this processor has ", names));
}

}  // namespace

std::vector<std::string> simd_levels() {
  std::vector<std::string> names;
  for (const Level& level : available()) {
    names.push_back(level.name);
  }
  return names;
}

std::string simd_level() { return chosen().name; }

namespace detail {
namespace {

// NOLINTBEGIN(*-avoid-non-const-global-variables)
thread_local bool holding_kernels = false;
thread_local const Kernels* held_kernels = nullptr;
// NOLINTEND(*-avoid-non-const-global-variables)

}  // namespace

HeldKernels::HeldKernels() : was_holding_(std::exchange(holding_kernels, true)) {}

HeldKernels::~HeldKernels() {
  holding_kernels = was_holding_;
  held_kernels = nullptr;
}

const Kernels& active_kernels() {
  if (!holding_kernels || held_kernels == nullptr) {
    const Kernels* kernels = chosen().kernels;
    held_kernels = holding_kernels ? kernels : nullptr;
    return *kernels;
  }
  return *held_kernels;
}

}  // namespace detail

}  // namespace wearline
