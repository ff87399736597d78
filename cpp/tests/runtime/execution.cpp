// Interruption, the floating-point mode, the memory limit and thread counts.
#include <algorithm>
#include <limits>
#include <vector>

#include "check.hpp"
#include "wearline/errors.hpp"
#include "wearline/forward_backward.hpp"

namespace wearline::execution_tests {
namespace {

struct Interrupted : std::exception {};

bool keeps_subnormals() {
  const volatile double least = std::numeric_limits<double>::min();
  return least / 4 > 0;
}

Chain mixing(std::size_t blocks, std::size_t states, std::size_t steps) {
  const double share = 1.0 / static_cast<double>(states);
  return {states,
          std::vector(blocks, 1.0 / static_cast<double>(blocks)),
          std::vector(states, share),
          {Transition::dense(states, std::vector(states * states, share))},
          std::vector<std::size_t>(steps)};
}

Evidence one_finding(const Chain& chain) {
  Evidence evidence(chain.blocks(), chain.states());
  std::vector<double> values(chain.blocks() * chain.states());
  std::ranges::generate(values, [count = 0.0]() mutable { return 1 / ++count; });
  const std::size_t likelihood = evidence.add_likelihood(values, chain.blocks(), chain.states());
  evidence.add_asset(std::vector{Finding{.slice = chain.steps(), .likelihood = likelihood}});
  return evidence;
}

void a_poll_ends_the_job_and_sees_the_callers_mode() {
  const Chain chain = mixing(4000, 300, 100'000);
  Query query;
  query.depth = Depth::evidence;
  Execution execution;
  execution.threads = 3;
  execution.poll = [] {
    check::that(keeps_subnormals());
    throw Interrupted();
  };
  check::throws<Interrupted>(
      [&] { forward_backward(chain, one_finding(chain), query, execution); });
  check::that(keeps_subnormals());
}

void parts_are_joined_in_one_order() {
  const Chain chain = mixing(203, 21, 4);
  const Evidence evidence = one_finding(chain);
  check::that(plan_forward_backward(chain, evidence).parts > 2);
  Execution execution;
  execution.threads = 1;
  const Posterior alone = forward_backward(chain, evidence, {}, execution);
  execution.threads = 5;
  const Posterior shared = forward_backward(chain, evidence, {}, execution);
  check::that(std::ranges::equal(alone.smoothed.values(), shared.smoothed.values()));
}

void checkpoints_bound_the_working_memory() {
  const Chain chain = mixing(1, 500, 1'000'000);
  const Evidence evidence = one_finding(chain);
  const SweepPlan plan = plan_forward_backward(chain, evidence);
  check::that(plan.working_bytes < 100e6 && plan.result_bytes > 8e9);
  Execution execution;
  execution.memory_limit = 1'000'000'000;
  check::throws<TooLargeError>([&] { forward_backward(chain, evidence, {}, execution); });
}

const check::Topic topic("runtime/execution",
                         {a_poll_ends_the_job_and_sees_the_callers_mode,
                          parts_are_joined_in_one_order, checkpoints_bound_the_working_memory});

}  // namespace
}  // namespace wearline::execution_tests
