// The proposal of subset simulation, against its moments.
#include "wearline/conditional_sampling.hpp"

#include <array>
#include <vector>

#include "check.hpp"

namespace wearline::conditional_sampling_tests {
namespace {

void a_proposal_keeps_its_share_of_the_point() {
  const Buffer moved = propose_conditionally(std::vector(120'000, 2.0), std::array{0.0, 0.6}, 1);
  double sum = 0;
  for (std::size_t index = 1; index < moved.size(); index += 2) {
    sum += moved[index] * moved[index];
  }
  check::within(sum / 60'000, (1.6 * 1.6) + 0.36, 0.03);
  check::near(moved[119'998], 2);
}

const check::Topic topic("ensemble/conditional_sampling",
                         {a_proposal_keeps_its_share_of_the_point});

}  // namespace
}  // namespace wearline::conditional_sampling_tests
