// Linked chains, where they are exact, against a sum over every path of every chain.
#include "wearline/linked_chains.hpp"

#include <algorithm>

#include "check.hpp"
#include "random_rows.hpp"
#include "wearline/errors.hpp"

namespace wearline::linked_chains_tests {
namespace {

using Values = std::vector<double>;

struct Example {
  static constexpr std::size_t steps = 3;
  static constexpr std::size_t slices = steps + 1;
  static constexpr std::size_t states = 3;
  static constexpr std::size_t causes = 3;
  static constexpr std::size_t contexts = 2;

  explicit Example(std::size_t count) : chains(count), schedule(count * steps) {
    std::mt19937 random(count);
    tables = check::random_rows(random, 2 * contexts * states, states);
    std::ranges::generate(schedule, [&] { return random() % 2; });
    shared = check::random_rows(random, steps, causes);
    given_cause = check::random_rows(random, chains * steps * causes, contexts);
    initial = check::random_rows(random, chains, states);
    likelihoods = check::random_rows(random, chains * slices, states);
  }

  [[nodiscard]] LinkedChains model() const {
    return {.chains = chains,
            .steps = steps,
            .states = states,
            .causes = causes,
            .contexts = contexts,
            .tables = tables,
            .schedule = schedule,
            .shared = shared,
            .given_cause = given_cause,
            .initial = initial,
            .likelihoods = likelihoods};
  }

  /// The probability of the paths [chains, slices], and of the observations up to a slice.
  [[nodiscard]] double weight(const std::vector<std::size_t>& paths, std::size_t known) const {
    double product = 1;
    for (std::size_t place = 0; place < paths.size(); ++place) {
      if (place % slices == 0) {
        product *= initial[(place / slices * states) + paths[place]];
      } else if (place % slices <= known) {
        product *= likelihoods[(place * states) + paths[place]];
      }
    }
    for (std::size_t step = 0; step < steps; ++step) {
      double sum = 0;
      for (std::size_t cause = 0; cause < causes; ++cause) {
        double term = shared[(step * causes) + cause];
        for (std::size_t chain = 0; chain < chains; ++chain) {
          const std::size_t at = (chain * steps) + step;
          const std::size_t move = (paths[at + chain] * states) + paths[at + chain + 1];
          double chance = 0;
          for (std::size_t context = 0; context < contexts; ++context) {
            chance += given_cause[(((at * causes) + cause) * contexts) + context] *
                      tables[(((schedule[at] * contexts) + context) * states * states) + move];
          }
          term *= chance;
        }
        sum += term;
      }
      product *= sum;
    }
    return product;
  }

  /// The marginals [chains, slices, states], and last the evidence.
  [[nodiscard]] Values enumerate(std::size_t known) const {
    Values sums((chains * slices * states) + 1);
    std::vector<std::size_t> paths(chains * slices);
    for (std::size_t carry = 0; carry < paths.size();) {
      const double term = weight(paths, known);
      sums.back() += term;
      for (std::size_t place = 0; place < paths.size(); ++place) {
        sums[(place * states) + paths[place]] += term;
      }
      for (carry = 0; carry < paths.size() && ++paths[carry] == states; ++carry) {
        paths[carry] = 0;
      }
    }
    for (std::size_t place = 0; place + 1 < sums.size(); ++place) {
      sums[place] /= sums.back();
    }
    return sums;
  }

  std::size_t chains;
  std::vector<std::size_t> schedule;
  Values tables, shared, given_cause, initial, likelihoods;
};

void check_exact(const Example& example) {
  const LinkedPosterior found = solve_linked_chains(example.model());
  check::that(!found.impossible && found.change < 1e-8);
  for (std::size_t slice = 0; slice < Example::slices; ++slice) {
    const Values exact = example.enumerate(slice);
    double chance = 1;
    for (std::size_t place = 0; place < found.chances.size(); ++place) {
      chance *= place % Example::slices <= slice ? found.chances[place] : 1;
    }
    check::near(chance, exact.back());
    for (std::size_t place = 0; place < found.filtered.size(); ++place) {
      if (place / Example::states % Example::slices == slice) {
        check::near(found.filtered[place], exact[place]);
      }
      if (slice == Example::steps) {
        check::near(found.smoothed[place], exact[place]);
        check::near(std::exp(found.log_evidence), exact.back());
      }
    }
  }
}

void the_exact_cases_equal_the_full_sum() {
  check_exact(Example(1));
  Example unobserved(2);
  std::ranges::fill(unobserved.likelihoods, 1);
  check_exact(unobserved);
  Example known_causes(2);
  known_causes.shared = {0, 1, 0, 1, 0, 0, 0, 0, 1};
  check_exact(known_causes);
}

/// In the first step, nothing has had to be approximated yet.
void one_chain_tells_of_another() {
  Example example(2);
  std::ranges::fill(example.likelihoods, 1);
  example.likelihoods[Example::states] = example.likelihoods[Example::states + 1] = 0;
  const LinkedPosterior found = solve_linked_chains(example.model());
  const Values exact = example.enumerate(1);
  const std::size_t other = (Example::slices + 1) * Example::states;
  check::near(found.filtered[other], exact[other]);
  check::that(std::abs(exact[other] - example.enumerate(0)[other]) > 1e-6);
}

void the_earliest_impossible_observation_is_named() {
  Example example(3);
  for (const std::size_t row : {3, 6, 10}) {
    std::fill_n(&example.likelihoods[row * Example::states], Example::states, 0);
  }
  const LinkedPosterior found = solve_linked_chains(example.model());
  check::that(found.impossible && found.impossible->chain == 1 && found.impossible->slice == 2);
  check::that(std::isinf(found.log_evidence));
}

void bad_input_is_refused() {
  for (const auto array : {&Example::tables, &Example::shared, &Example::given_cause,
                           &Example::initial, &Example::likelihoods}) {
    Example example(2);
    (example.*array).back() = -1;
    check::throws<InputError>([&] { solve_linked_chains(example.model()); });
    (example.*array).pop_back();
    check::throws<InputError>([&] { solve_linked_chains(example.model()); });
  }
  Example example(2);
  check::throws<TooLargeError>([&] {
    solve_linked_chains(example.model(), {.threads = 1, .memory_limit = 99, .poll = {}});
  });
  example.schedule[0] = 2;
  check::throws<InputError>([&] { solve_linked_chains(example.model()); });
}

const check::Topic topic("grid/linked_chains",
                         {the_exact_cases_equal_the_full_sum, one_chain_tells_of_another,
                          the_earliest_impossible_observation_is_named, bad_input_is_refused});

}  // namespace
}  // namespace wearline::linked_chains_tests
