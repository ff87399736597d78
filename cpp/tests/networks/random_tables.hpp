// Random conditional tables, for the tests of static and dynamic networks.
#pragma once

#include <cstddef>
#include <numeric>
#include <random>
#include <span>
#include <vector>

#include "wearline/factor.hpp"

namespace check {

/// In a `sparse` table most rows have one entry.
inline wearline::Factor random_table(std::mt19937& random,
                                     const std::vector<wearline::Variable>& variables,
                                     bool sparse) {
  const std::size_t states = variables.back().states;
  std::vector<double> values(wearline::joint_states(variables));
  for (std::size_t start = 0; start < values.size(); start += states) {
    const std::span row = std::span(values).subspan(start, states);
    for (double& value : row) {
      value = sparse && random() % 20 != 0 ? 0 : static_cast<double>(1 + (random() % 9));
    }
    row[random() % states] += 1;
    const double sum = std::accumulate(row.begin(), row.end(), 0.0);
    for (double& value : row) {
      value /= sum;
    }
  }
  return {variables, values};
}

}  // namespace check
