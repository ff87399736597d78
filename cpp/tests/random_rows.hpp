// Random distributions, for the tests that enumerate every joint state.
#pragma once

#include <cstddef>
#include <random>
#include <vector>

namespace check {

/// [rows, size], with each row summing to 1 and no entry 0.
inline std::vector<double> random_rows(std::mt19937& random, std::size_t rows, std::size_t size) {
  std::vector<double> values(rows * size);
  for (std::size_t first = 0; first < values.size(); first += size) {
    double sum = 0;
    for (std::size_t place = first; place < first + size; ++place) {
      sum += values[place] = static_cast<double>(1 + (random() % 50));
    }
    for (std::size_t place = first; place < first + size; ++place) {
      values[place] /= sum;
    }
  }
  return values;
}

}  // namespace check
