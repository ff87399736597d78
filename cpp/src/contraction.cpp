// Joins the sparse factors entry by entry, and runs the dense ones in a loop nest inside that.
#include "wearline/contraction.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "checks.hpp"
#include "parallel.hpp"

namespace wearline {
namespace {

using detail::require;

/// How far one state of the variable `id` moves an index over `variables`; 0 if it is absent.
std::size_t stride_in(std::span<const Variable> variables, std::int64_t id) {
  std::size_t stride = 1;
  for (std::size_t axis = variables.size(); axis-- > 0; stride *= variables[axis].states) {
    if (variables[axis].id == id) {
      return stride;
    }
  }
  return 0;
}

bool contains(std::span<const Variable> variables, std::int64_t id) {
  return stride_in(variables, id) > 0;
}

/// A sparse factor's entries, sorted by the states of the variables that earlier joins have set.
/// An entry carries how far the variables that it sets move each index of the contraction.
struct Join {
  std::vector<std::size_t> keys;
  std::vector<double> values;
  std::vector<std::size_t> moves;  ///< [entries, indices]
};

/// A variable that no sparse factor has, or several that lie side by side in every table.
struct Axis {
  std::size_t states;
  std::vector<std::size_t> strides;  ///< [indices]
};

/// The indices are, in order: the result's, each dense factor's, and each join's key.
class Contraction {
 public:
  Contraction(std::span<const Factor* const> factors, std::span<const Variable> all,
              const std::vector<Variable>& kept) {
    std::vector<const Factor*> sparse;
    layouts_.push_back(kept);
    for (const Factor* factor : factors) {
      if (factor->is_sparse()) {
        sparse.push_back(factor);
      } else {
        dense_.push_back(factor->values().data());
        layouts_.push_back(factor->variables());
      }
    }
    std::ranges::stable_sort(sparse, {}, [](const Factor* one) { return one->values().size(); });

    std::vector<Variable> joined;
    for (const Factor* factor : sparse) {
      std::vector<Variable>& key = layouts_.emplace_back();
      for (const Variable& variable : factor->variables()) {
        (contains(joined, variable.id) ? key : joined).push_back(variable);
      }
    }
    for (const Factor* factor : sparse) {
      add_join(*factor);
    }
    for (const Variable& variable : all) {
      if (!contains(joined, variable.id)) {
        add_axis(variable);
      }
    }
    if (axes_.empty()) {
      axes_.push_back({.states = 1, .strides = std::vector<std::size_t>(layouts_.size())});
    }
    indices_.resize((joins_.size() + axes_.size()) * layouts_.size());
  }

  /// An upper bound on the number of terms that run() emits.
  [[nodiscard]] double writes() const {
    double count = matches_;
    for (const Axis& axis : axes_) {
      const bool summed_in_place = &axis == &axes_.back() && axis.strides[0] == 0;
      count *= summed_in_place ? 1 : static_cast<double>(axis.states);
    }
    return count;
  }

  /// Calls emit(index, value) with terms of the result.
  template <typename Emit>
  void run(const Emit& emit, detail::Worker& worker, std::size_t depth = 0, double weight = 1) {
    const std::size_t count = layouts_.size();
    std::size_t* here = &indices_[depth * count];
    if (depth + 1 == joins_.size() + axes_.size()) {
      run_innermost(here, weight, emit);
      worker.advance(axes_.back().states * count);
    } else if (depth < joins_.size()) {
      const Join& join = joins_[depth];
      const auto matches = std::ranges::equal_range(join.keys, here[1 + dense_.size() + depth]);
      const auto first = static_cast<std::size_t>(matches.begin() - join.keys.begin());
      for (std::size_t entry = first; entry < first + matches.size(); ++entry) {
        for (std::size_t index = 0; index < count; ++index) {
          here[count + index] = here[index] + join.moves[(entry * count) + index];
        }
        run(emit, worker, depth + 1, weight * join.values[entry]);
      }
      worker.advance(count);
    } else {
      const Axis& axis = axes_[depth - joins_.size()];
      for (std::size_t state = 0; state < axis.states; ++state) {
        for (std::size_t index = 0; index < count; ++index) {
          here[count + index] = here[index] + (state * axis.strides[index]);
        }
        run(emit, worker, depth + 1, weight);
      }
    }
  }

 private:
  [[nodiscard]] std::vector<std::size_t> strides_of(const Variable& variable) const {
    std::vector<std::size_t> strides;
    strides.reserve(layouts_.size());
    for (const auto& layout : layouts_) {
      strides.push_back(stride_in(layout, variable.id));
    }
    return strides;
  }

  void add_join(const Factor& factor) {
    const std::size_t count = layouts_.size();
    const std::size_t own = 1 + dense_.size() + joins_.size();
    const std::size_t entries = factor.values().size();
    std::vector<std::pair<std::size_t, std::size_t>> order(entries);
    std::vector<std::size_t> moves(entries * count);
    std::size_t stride = factor.size();
    for (const Variable& variable : factor.variables()) {
      stride /= variable.states;
      const std::vector<std::size_t> strides = strides_of(variable);
      for (std::size_t entry = 0; entry < entries; ++entry) {
        const std::size_t state = factor.indices()[entry] / stride % variable.states;
        order[entry] = {order[entry].first + (state * strides[own]), entry};
        for (std::size_t index = 0; index < count && strides[own] == 0; ++index) {
          moves[(entry * count) + index] += state * strides[index];
        }
      }
    }
    std::ranges::sort(order);

    Join& join = joins_.emplace_back();
    std::size_t run_length = 0;
    std::size_t longest = 0;
    for (const auto& [key, entry] : order) {
      run_length = !join.keys.empty() && join.keys.back() == key ? run_length + 1 : 1;
      longest = std::max(longest, run_length);
      join.keys.push_back(key);
      join.values.push_back(factor.values()[entry]);
      const auto own_moves = std::span(moves).subspan(entry * count, count);
      join.moves.insert(join.moves.end(), own_moves.begin(), own_moves.end());
    }
    matches_ *= static_cast<double>(longest);
  }

  void add_axis(const Variable& variable) {
    std::vector<std::size_t> strides = strides_of(variable);
    const auto adjoins = [&](std::size_t outer, std::size_t inner) {
      return outer == inner * variable.states;
    };
    if (!axes_.empty() && std::ranges::equal(axes_.back().strides, strides, adjoins)) {
      axes_.back() = {.states = axes_.back().states * variable.states,
                      .strides = std::move(strides)};
    } else {
      axes_.push_back({.states = variable.states, .strides = std::move(strides)});
    }
  }

  template <typename Emit>
  void run_innermost(const std::size_t* indices, double weight, const Emit& emit) const {
    const Axis& axis = axes_.back();
    double sum = 0;
    for (std::size_t state = 0; state < axis.states; ++state) {
      double term = weight;
      for (std::size_t table = 0; table < dense_.size(); ++table) {
        term *= dense_[table][indices[table + 1] + (state * axis.strides[table + 1])];
      }
      if (axis.strides[0] == 0) {
        sum += term;
      } else {
        emit(indices[0] + (state * axis.strides[0]), term);
      }
    }
    if (axis.strides[0] == 0) {
      emit(indices[0], sum);
    }
  }

  std::vector<std::vector<Variable>> layouts_;
  std::vector<const double*> dense_;
  std::vector<Join> joins_;
  std::vector<Axis> axes_;
  std::vector<std::size_t> indices_;  ///< [depth, indices]
  double matches_ = 1;
};

/// The largest factor's variables come last, so that the inner loops read it in order.
std::vector<Variable> loop_order(std::span<const Factor* const> factors) {
  std::vector<const Factor*> by_size(factors.begin(), factors.end());
  std::ranges::stable_sort(by_size, {}, &Factor::size);
  std::vector<Variable> all;
  for (const Factor* factor : by_size) {
    for (const Variable& variable : factor->variables()) {
      const auto known = std::ranges::find(all, variable.id, &Variable::id);
      if (known != all.end()) {
        require(*known == variable, "variable ", variable.id, " has ", known->states,
                " states in one factor and ", variable.states, " in another");
        all.erase(known);
      }
      all.push_back(variable);
    }
  }
  return all;
}

}  // namespace

Factor contract(std::span<const Factor* const> factors, std::span<const std::int64_t> keep,
                const Execution& execution) {
  std::int64_t exponent = 0;
  for (const Factor* factor : factors) {
    require(factor != nullptr, "a factor is missing");
    exponent += factor->exponent();
  }
  const std::vector<Variable> all = loop_order(factors);
  std::vector<Variable> kept;
  for (const std::int64_t id : keep) {
    const auto variable = std::ranges::find(all, id, &Variable::id);
    require(variable != all.end(), "variable ", id, " is to be kept, but is in no factor");
    kept.push_back(*variable);
  }
  const std::size_t size = joint_states(kept);

  // Terms start high, so that a product of small entries is not lost before it is rescaled.
  constexpr int lift = 512;
  constexpr double start = 0x1p512;
  require(factors.size() <= 256, "one contraction takes at most 256 factors");
  Contraction contraction(factors, all, kept);
  const auto run = [&](const auto& emit) {
    detail::parallel_for(1, execution, [&](std::size_t, detail::Worker& worker) {
      contraction.run(emit, worker, 0, start);
    });
  };

  // A sparse result is listed, sorted and copied: about five words for each term.
  const double sparse_bytes = contraction.writes() * 5 * sizeof(double);
  const double dense_bytes = static_cast<double>(size) * sizeof(double);
  require_memory(std::min(sparse_bytes, dense_bytes), "the product of factors", execution);
  if (dense_bytes <= sparse_bytes) {
    std::vector<double> values(size);
    run([&](std::size_t index, double term) { values[index] += term; });
    return {std::move(kept), std::move(values), exponent - lift};
  }
  std::vector<std::size_t> indices;
  std::vector<double> values;
  run([&](std::size_t index, double term) {
    indices.push_back(index);
    values.push_back(term);
  });
  return {std::move(kept), indices, values, exponent - lift};
}

}  // namespace wearline
