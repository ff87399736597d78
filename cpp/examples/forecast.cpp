// A component is sound, cracked or failed. It was found sound in year 10: what about year 12?
#include <array>
#include <exception>
#include <iostream>
#include <vector>

#include "wearline/forward_backward.hpp"

int main() try {
  constexpr std::array step{0.9, 0.1, 0.0, 0.0, 0.802, 0.198, 0.0, 0.0, 1.0};
  const wearline::Chain chain(3, {1.0}, {1.0, 0.0, 0.0}, {wearline::Transition::dense(3, step)},
                              std::vector<std::size_t>(12, 0));

  wearline::Evidence evidence(chain.blocks(), chain.states());
  const std::size_t sound = evidence.add_likelihood(std::array{1.0, 0.0, 0.0}, 1, 3);
  evidence.add_asset(std::array{wearline::Finding{.slice = 10, .likelihood = sound}});

  const wearline::Posterior posterior = wearline::forward_backward(chain, evidence);
  std::cout << "P(failed) in year 12: " << posterior.smoothed_at(0, 12)[2] << '\n';
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
