// Binds the messages between a system's components and its hyperparameters.
#include "wearline/hierarchy.hpp"

#include <optional>

#include "convert.hpp"

namespace wearline::bindings {
namespace {

using GridAxis = std::optional<std::size_t>;

ComponentLink make_link(const std::vector<std::size_t>& grid, GridAxis start_axis,
                        const std::vector<std::pair<GridAxis, Array<double>>>& tables,
                        const Array<std::size_t>& ranks) {
  std::vector<ComponentLink::Parameter> parameters;
  for (const auto& [axis, table] : tables) {
    require_dimensions(table, 2, "a parameter's table must have the shape [nodes or 1, points]");
    parameters.push_back({.axis = axis, .points = extent(table, 1), .table = copy(table)});
  }
  return {grid, start_axis, std::move(parameters), copy(ranks)};
}

/// A component, with the arrays that it views.
class HeldComponent {
 public:
  HeldComponent(const Chain& chain, const Array<double>& starts,
                const std::vector<Array<double>>& likelihoods, const Array<std::size_t>& slices,
                const Array<std::size_t>& indices) {
    component_.chain = &chain;
    hold(starts, component_.starts);
    for (const Array<double>& stack : likelihoods) {
      hold(stack, component_.likelihoods);
    }
    if (slices.size() != indices.size()) {
      throw InputError("each finding needs a slice and the index of a likelihood");
    }
    for (std::size_t finding = 0; finding < view(slices).size(); ++finding) {
      component_.findings.push_back(
          {.slice = view(slices)[finding], .likelihood = view(indices)[finding]});
    }
  }

  [[nodiscard]] const Component& component() const { return component_; }

  [[nodiscard]] py::tuple evidence(std::size_t threads) const {
    ComponentEvidence found =
        without_gil([&] { return component_evidence(component_, interruptible(threads)); });
    const std::size_t rows = found.logs.size();
    return py::make_tuple(adopt(std::move(found.shares),
                                {rows, component_.starts.size(), component_.chain->blocks()}),
                          adopt(std::move(found.logs)));
  }

 private:
  void hold(const Array<double>& stack, std::vector<Component::Table>& tables) {
    require_dimensions(stack, 3,
                       "starts and likelihoods must have the shape [count, blocks, states]");
    arrays_.push_back(stack);
    const std::size_t size = extent(stack, 1) * extent(stack, 2);
    for (std::size_t index = 0; index < extent(stack, 0); ++index) {
      tables.push_back({.values = view(stack).subspan(index * size, size),
                        .rows = extent(stack, 1),
                        .columns = extent(stack, 2)});
    }
  }

  std::vector<Array<double>> arrays_;
  Component component_;
};

void require_by_block(const Array<double>& values, const ComponentLink& link) {
  require_shape(values, {any_extent, link.starts(), link.blocks()},
                "a component's values must have the shape [rows, starts, blocks]");
}

py::array learn_findings(Hierarchy& self, const ComponentLink& link, const Array<double>& shares,
                         const Array<double>& logs, const Array<std::size_t>& steps,
                         std::size_t copies, std::size_t threads) {
  require_by_block(shares, link);
  const ComponentMessage message{.shares = view(shares), .logs = view(logs), .steps = view(steps)};
  return adopt(
      without_gil([&] { return self.learn(link, message, copies, interruptible(threads)); }),
      {copies, message.steps.size()});
}

py::tuple inform_component(const Hierarchy& self, const HeldComponent& held,
                           const ComponentLink& link, const Array<double>& shares,
                           const Array<double>& logs, const Array<std::size_t>& steps,
                           const ComponentQuery& query, std::size_t threads) {
  require_by_block(shares, link);
  const ComponentMessage message{.shares = view(shares), .logs = view(logs), .steps = view(steps)};
  ComponentPosterior found = without_gil(
      [&] { return self.inform(held.component(), link, message, query, interruptible(threads)); });
  const std::size_t length = self.epoch_of().size();
  const auto arrays = [&](ComponentPosterior::Basis& basis) {
    return py::make_tuple(
        adopt(std::move(basis.marginals), {length, held.component().chain->states()}),
        adopt(std::move(basis.block_failure), {link.starts(), length, link.blocks()}),
        adopt(std::move(basis.node_failure), {length, link.nodes()}));
  };
  py::dict bases;
  bases["filtered"] = arrays(found.filtered);
  if (query.smooth) {
    bases["smoothed"] = arrays(found.smoothed);
  }
  return py::make_tuple(
      bases, adopt(std::move(found.weights), {self.epochs(), link.starts(), link.blocks()}));
}

}  // namespace

void bind_hierarchy(py::module_& module) {
  py::class_<ComponentLink>(module, "ComponentLink")
      .def(py::init(&make_link))
      .def("up",
           [](const ComponentLink& self, const Array<double>& values, std::size_t threads) {
             require_by_block(values, self);
             return adopt(
                 without_gil([&] { return self.up(view(values), interruptible(threads)); }),
                 {extent(values, 0), self.nodes()});
           })
      .def("down", [](const ComponentLink& self, const Array<double>& weights,
                      std::size_t threads) {
        require_shape(weights, {any_extent, self.nodes()},
                      "weights must have the shape [rows, nodes]");
        return adopt(without_gil([&] { return self.down(view(weights), interruptible(threads)); }),
                     {extent(weights, 0), self.starts(), self.blocks()});
      });

  py::class_<HeldComponent>(module, "Component")
      .def(py::init<const Chain&, const Array<double>&, const std::vector<Array<double>>&,
                    const Array<std::size_t>&, const Array<std::size_t>&>(),
           py::keep_alive<1, 2>())
      .def("evidence", &HeldComponent::evidence);

  py::class_<ComponentQuery>(module, "ComponentQuery")
      .def(py::init([](const Array<std::size_t>& arrivals, const Array<std::size_t>& departures,
                       const Array<std::size_t>& failed, bool smooth) {
        return ComponentQuery{.arrivals = copy(arrivals),
                              .departures = copy(departures),
                              .failed = copy(failed),
                              .smooth = smooth};
      }));

  py::class_<Hierarchy>(module, "Hierarchy")
      .def(py::init(
          [](const Array<double>& prior, const Array<std::size_t>& finding_steps,
             std::size_t steps) { return Hierarchy(view(prior), view(finding_steps), steps); }))
      .def_property_readonly("epoch_of", &Hierarchy::epoch_of)
      .def("learn", learn_findings)
      .def("weights",
           [](const Hierarchy& self, std::size_t threads) {
             return adopt(without_gil([&] { return self.weights(interruptible(threads)); }),
                          {self.epochs(), self.nodes()});
           })
      .def("inform", inform_component);
}

}  // namespace wearline::bindings
