// The instruction set that the kernels run on.
#pragma once

#include <string>
#include <vector>

namespace wearline {

/// Those of "baseline", "avx2" and "avx512" that this processor has, slowest first.
std::vector<std::string> simd_levels();

/// The level in use: the one named by the WEARLINE_SIMD environment variable, or else the fastest.
/// Throws InputError if the variable names a level that this processor lacks.
std::string simd_level();

}  // namespace wearline
