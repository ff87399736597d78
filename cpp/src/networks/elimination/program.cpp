// Writes a tree's two passes as a list of operations, and works out their memory.
#include "networks/elimination/program.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "networks/elimination/arena.hpp"

namespace wearline::detail {
namespace {

constexpr std::size_t none = std::numeric_limits<std::size_t>::max();
/// What an operation costs beside its terms.
constexpr double overhead = 40;

class Writer {
 public:
  Writer(Program& program, Pairer& pairer, std::size_t variables)
      : program_(&program),
        tree_(&program.tree),
        pairer_(&pairer),
        tables_(program.tree.layouts.size()),
        holders_(variables) {
    for (const Layout& layout : tree_->layouts) {
      program.sizes.push_back(layout.size);
    }
    program.operations.reserve(4 * tree_->steps.size());
    for (const Tree::Step& step : tree_->steps) {
      add(step.pairing, step.tables, step.tables, &Offsets::out);
      for (const std::size_t operand : {step.tables.left, step.tables.right}) {
        tables_[operand].parent = step.tables.out;
        tables_[operand].adjoint_cost = program.operations.back().nest.terms() + overhead;
      }
    }
    for (const std::size_t root : tree_->roots) {
      tables_[root].adjoint = tree_->one;
    }
  }

  void want(const Wanted& wanted) {
    for (const std::size_t leaf : wanted.adjoints) {
      program_->adjoints.push_back(adjoint(leaf));
    }
    for (const std::size_t leaf : wanted.weights) {
      adjoint(leaf);
      tables_[leaf].weights = new_slot(program_->sizes[leaf]);
      program_->weights.push_back(tables_[leaf].weights);
    }
    for (std::size_t table = 0; table <= tree_->one + tree_->open_steps; ++table) {
      for (const Scope* scope : {&tree_->layouts[table].listed, &tree_->layouts[table].dense}) {
        for (const std::size_t variable : *scope) {
          holders_[variable].push_back(table);
        }
      }
    }
    for (const std::size_t variable : wanted.marginals) {
      const std::size_t table = std::ranges::min(holders_[variable], {},
                                                 [&](std::size_t holder) { return cost(holder); });
      adjoint(table);
      program_->marginals.push_back(new_slot(static_cast<std::size_t>(pairer_->space({variable}))));
      tables_[table].marginals.emplace_back(variable, program_->marginals.back());
    }
  }

  void write_backward() {
    for (std::size_t step = tree_->steps.size(); step > tree_->open_steps; --step) {
      go_back(tree_->steps[step - 1]);
    }
    program_->exports_done = program_->operations.size();
    for (std::size_t step = tree_->open_steps; step > 0; --step) {
      go_back(tree_->steps[step - 1]);
    }
    for (const std::size_t root : tree_->roots) {
      if (root < tree_->one) {
        read(root);
      }
    }
    for (const std::size_t table : tree_->exports) {
      program_->export_adjoints.push_back(tables_[table].adjoint == none ? new_slot(0)
                                                                         : tables_[table].adjoint);
    }
  }

 private:
  struct Table {
    std::size_t parent = none;
    std::size_t adjoint = none;
    double adjoint_cost = 0;
    std::size_t weights = none;
    /// Each variable and its slot.
    std::vector<std::pair<std::size_t, std::size_t>> marginals;
  };

  std::size_t new_slot(std::size_t size) {
    program_->sizes.push_back(size);
    return program_->sizes.size() - 1;
  }

  /// Asks for the adjoint of `table`, and so of those above it.
  std::size_t adjoint(std::size_t table) {
    for (std::size_t ancestor = table; tables_[ancestor].adjoint == none;
         ancestor = tables_[ancestor].parent) {
      tables_[ancestor].adjoint = new_slot(program_->sizes[ancestor]);
    }
    return tables_[table].adjoint;
  }

  /// What reading a marginal from `table` would add. Adjoints far above it are needed either way.
  [[nodiscard]] double cost(std::size_t table) const {
    const Layout& layout = tree_->layouts[table];
    auto sum = static_cast<double>(layout.size + (8 * layout.pattern.size()));
    for (int height = 0; height < 8 && tables_[table].adjoint == none; ++height) {
      sum += tables_[table].adjoint_cost;
      table = tables_[table].parent;
    }
    return sum;
  }

  /// The pairing is of `tables`, whose roles the `slots` take.
  void add(const Pairing& pairing, const Offsets& tables, const Offsets& slots, Role written) {
    const std::vector<std::size_t>& sizes = program_->sizes;
    Nest nest(pairing,
              {.out = sizes[tables.out], .left = sizes[tables.left], .right = sizes[tables.right]},
              written);
    const auto [out, left, right] = nest.roles();
    program_->terms += nest.terms() + overhead;
    program_->plan_bytes += nest.bytes();
    program_->operations.push_back(
        {.slots = {.out = slots.*out, .left = slots.*left, .right = slots.*right},
         .nest = std::move(nest)});
  }

  /// Adds what is wanted of a table whose adjoint is known.
  void read(std::size_t table) {
    const Table& source = tables_[table];
    const Layout& layout = tree_->layouts[table];
    for (const auto& [variable, slot] : source.marginals) {
      Layout unused;
      const Offsets slots{.out = slot, .left = table, .right = source.adjoint};
      add(pairer_->pair(layout, layout, {variable}, false, unused), slots, slots, &Offsets::out);
    }
    if (source.weights != none) {
      const Offsets slots{.out = source.weights, .left = table, .right = source.adjoint};
      Pairing entrywise{.joins = nullptr, .axes = {}};
      if (layout.size != 1) {
        entrywise.axes.push_back(
            {.size = layout.size, .strides = {.out = 1, .left = 1, .right = 1}});
      }
      add(entrywise, slots, slots, &Offsets::out);
    }
  }

  void go_back(const Tree::Step& step) {
    read(step.tables.out);
    // The left operand is the larger, and can be freed before its own adjoint is made.
    for (const Role role : {&Offsets::right, &Offsets::left}) {
      const std::size_t operand = step.tables.*role;
      if (tables_[operand].adjoint != none) {
        Offsets slots = step.tables;
        slots.out = tables_[step.tables.out].adjoint;
        slots.*role = tables_[operand].adjoint;
        add(step.pairing, step.tables, slots, role);
        if (operand < tree_->one) {
          read(operand);
        }
      }
    }
  }

  Program* program_;
  const Tree* tree_;
  Pairer* pairer_;
  std::vector<Table> tables_;
  std::vector<std::vector<std::size_t>> holders_;
};

/// Small tables get room of their own, and so do results. The others give theirs up after their
/// last use, unless `keep_all`.
void plan_memory(Program& program, bool keep_all) {
  const Tree& tree = program.tree;
  std::vector<std::size_t> last_use(program.sizes.size(), none);
  for (std::size_t index = 0; index < program.operations.size() && !keep_all; ++index) {
    const Offsets& slots = program.operations[index].slots;
    for (const std::size_t slot : {slots.left, slots.right}) {
      last_use[slot] = slot > tree.one && program.sizes[slot] > 256 ? index : none;
    }
  }
  for (const auto slots : std::initializer_list<std::span<const std::size_t>>{
           tree.roots, tree.exports, program.marginals, program.weights, program.adjoints}) {
    for (const std::size_t slot : slots) {
      last_use[slot] = none;
    }
  }

  double total = 0;
  for (const Operation& operation : program.operations) {
    total += static_cast<double>(program.sizes[operation.slots.out]);
  }
  if (total > 0x1p62) {
    // No machine has that much, and the places would wrap.
    program.run_bytes = total * sizeof(double);
    return;
  }

  Arena arena;
  program.places.resize(program.sizes.size());
  for (const Operation& operation : program.operations) {
    const std::size_t out = operation.slots.out;
    if (last_use[out] == none) {
      program.places[out] = arena.append(program.sizes[out]);
    }
  }
  for (std::size_t index = 0; index < program.operations.size(); ++index) {
    const Offsets& slots = program.operations[index].slots;
    if (last_use[slots.out] != none) {
      program.places[slots.out] = arena.place(program.sizes[slots.out]);
    }
    for (const std::size_t slot : {slots.left, slots.right}) {
      if (last_use[slot] == index) {
        arena.release(program.places[slot], program.sizes[slot]);
      }
    }
  }
  program.arena = arena.size();
  program.run_bytes = (static_cast<double>(program.arena) * sizeof(double)) +
                      (static_cast<double>(program.sizes.size()) * 64);
}

}  // namespace

Program::Program(std::span<const std::size_t> states, std::vector<Layout> leaves, const Goal& goal,
                 const Order& order, const Wanted& wanted, const Execution& execution) {
  Pairer pairer(states, execution);
  tree = grow_tree(states, std::move(leaves), goal, order, pairer);
  Writer writer(*this, pairer, states.size());
  writer.want(wanted);
  writer.write_backward();
  plan_bytes += pairer.bytes();
  plan_memory(*this, wanted.trace);
}

}  // namespace wearline::detail
