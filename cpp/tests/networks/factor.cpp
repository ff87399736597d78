// Contraction of dense and sparse factors, against a sum over all joint states.
#include <array>
#include <random>
#include <vector>

#include "check.hpp"
#include "wearline/contraction.hpp"
#include "wearline/errors.hpp"

namespace wearline::factor_tests {
namespace {

constexpr std::size_t size = 7;

/// Three factors in a ring, over the variables 0, 1 and 2.
void check_ring(unsigned seed) {
  std::mt19937 random(seed);
  std::array<std::vector<double>, 3> tables;
  std::vector<Factor> factors;
  for (std::int64_t index = 0; index < 3; ++index) {
    const unsigned rarity = ((seed >> static_cast<unsigned>(index)) & 1U) == 0 ? 1 : 7;
    std::vector<double>& table = tables.at(index);
    for (std::size_t entry = 0; entry < size * size; ++entry) {
      table.push_back(random() % rarity == 0 ? static_cast<double>(random() % 100) : 0);
    }
    factors.emplace_back(std::vector<Variable>{{.id = index, .states = size},
                                               {.id = (index + 1) % 3, .states = size}},
                         table);
  }
  const Factor result =
      contract(std::array<const Factor*, 3>{&factors.at(0), &factors.at(1), &factors.at(2)},
               std::array<std::int64_t, 2>{2, 0});
  const std::vector<double> found = result.to_dense();
  for (std::size_t entry = 0; entry < size * size; ++entry) {
    double sum = 0;
    for (std::size_t middle = 0; middle < size; ++middle) {
      sum +=
          tables[0][(entry % size * size) + middle] * tables[1][(middle * size) + (entry / size)];
    }
    check::near(std::ldexp(found[entry], static_cast<int>(result.exponent())),
                sum * tables[2][entry]);
  }
}

void rings_equal_the_full_sum() {
  for (unsigned seed = 0; seed < 80; ++seed) {
    check_ring(seed);
  }
}

void bad_factors_are_refused() {
  check::throws<InputError>([] { return Factor({{.id = 0, .states = 0}}, {}); });
  check::throws<InputError>([] { contract(std::array<const Factor*, 1>{}, {}); });
  check::throws<TooLargeError>([] {
    return Factor({{.id = 0, .states = 1ULL << 40U}, {.id = 1, .states = 1ULL << 40U}}, {});
  });
}

const check::Topic topic("networks/factor", {rings_equal_the_full_sum, bad_factors_are_refused});

}  // namespace
}  // namespace wearline::factor_tests
