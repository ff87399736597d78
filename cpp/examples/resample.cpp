// Three particles, weighted by their log likelihoods, are resampled to eight.
#include <algorithm>
#include <array>
#include <cmath>
#include <exception>
#include <iostream>

#include "wearline/resampling.hpp"

int main() try {
  const std::array logs{-9000.0, -1000.0, -1000.0 + std::log(3.0)};
  std::array<double, 3> weights{};
  wearline::normalise(logs, weights);

  std::array<std::size_t, 8> ancestors{};
  wearline::resample(weights, ancestors, wearline::Resampling::systematic, /*seed=*/1);

  std::cout << "copies:";
  for (std::size_t particle = 0; particle < weights.size(); ++particle) {
    std::cout << ' ' << std::ranges::count(ancestors, particle);
  }
  std::cout << '\n';
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
