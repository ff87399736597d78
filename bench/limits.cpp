// What one core can do at best. bench/limits.py builds this for the kernels' instruction set.
#include <cstddef>

using Vector = double __attribute__((vector_size(WIDTH * sizeof(double)), aligned(8)));

/// Does 12 * WIDTH multiply-adds a round, in chains enough to hide their latency.
extern "C" double multiply_add(std::size_t rounds, double factor) {
  Vector sums[12];
  for (int chain = 0; chain < 12; ++chain) {
    sums[chain] = Vector{} + chain;
  }
  for (std::size_t round = 0; round < rounds; ++round) {
#pragma GCC unroll 12
    for (Vector& sum : sums) {
      sum = (sum * factor) + factor;
    }
  }
  double total = 0;
  for (const Vector& sum : sums) {
    for (int lane = 0; lane < WIDTH; ++lane) {
      total += sum[lane];
    }
  }
  return total;
}

/// Reads two arrays and writes a third, as in STREAM's triad.
extern "C" void triad(double* out, const double* one, const double* other, std::size_t size) {
  for (std::size_t index = 0; index < size; ++index) {
    out[index] = one[index] + (3 * other[index]);
  }
}
