// Binds chains that depend on a shared cause.
#include "wearline/linked_chains.hpp"

#include "convert.hpp"

namespace wearline::bindings {
namespace {

py::tuple solve_linked(const Array<double>& tables, const Array<std::size_t>& schedule,
                       const Array<double>& shared, const Array<double>& given_cause,
                       const Array<double>& initial, const Array<double>& likelihoods,
                       std::size_t threads) {
  require_dimensions(given_cause, 4,
                     "given_cause must have the shape [chains, steps, causes, contexts]");
  require_shape(initial, {extent(given_cause, 0), any_extent},
                "initial must have the shape [chains, states]");
  const LinkedChains model{.chains = extent(given_cause, 0),
                           .steps = extent(given_cause, 1),
                           .states = extent(initial, 1),
                           .causes = extent(given_cause, 2),
                           .contexts = extent(given_cause, 3),
                           .tables = view(tables),
                           .schedule = view(schedule),
                           .shared = view(shared),
                           .given_cause = view(given_cause),
                           .initial = view(initial),
                           .likelihoods = view(likelihoods)};
  const std::vector<std::size_t> marginals{model.chains, model.steps + 1, model.states};
  require_shape(tables, {any_extent, model.contexts, model.states, model.states},
                "tables must have the shape [tables, contexts, states, states]");
  require_shape(schedule, {model.chains, model.steps},
                "the schedule must have the shape [chains, steps]");
  require_shape(shared, {model.steps, model.causes}, "shared must have the shape [steps, causes]");
  require_shape(likelihoods, marginals,
                "likelihoods must have the shape [chains, steps + 1, states]");
  LinkedPosterior found =
      without_gil([&] { return solve_linked_chains(model, interruptible(threads)); });
  py::object impossible = py::none();
  if (found.impossible) {
    impossible = py::make_tuple(found.impossible->chain, found.impossible->slice);
  }
  return py::make_tuple(adopt(std::move(found.filtered), marginals),
                        adopt(std::move(found.smoothed), marginals), found.log_evidence,
                        adopt(std::move(found.chances), {model.chains, model.steps + 1}),
                        found.change, impossible);
}

}  // namespace

void bind_linked_chains(py::module_& module) { module.def("solve_linked_chains", solve_linked); }

}  // namespace wearline::bindings
