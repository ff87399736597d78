// The two passes of a component, and the hyperparameters' posterior between them.
#include "wearline/hierarchy.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "grid/messenger.hpp"
#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"
#include "runtime/parallel.hpp"
#include "wearline/forward_backward.hpp"
#include "wearline/resampling.hpp"

namespace wearline {
namespace {

using Messenger = ComponentLink::Messenger;

/// Shares and messages stay above this, so that their logs and ratios are finite.
constexpr double least_message_share = 1e-150;
/// Findings whose likelihood is within this log factor of that floor would rest on it.
constexpr double floor_log_margin = 70;
constexpr double log_of_impossible = -std::numeric_limits<double>::infinity();

void check_component(const Component& component) {
  detail::require(component.chain != nullptr && !component.starts.empty(),
                  "a component needs a chain and a start");
  detail::require(std::ranges::is_sorted(component.findings, {}, &Finding::slice),
                  "a component's findings must be in order of slice");
  for (const Finding& finding : component.findings) {
    detail::require(finding.likelihood < component.likelihoods.size(),
                    "a component has no likelihood ", finding.likelihood);
  }
}

/// A component's chain, run with each start as an asset. The start is that asset's first finding.
struct StartsPass {
  /// `messages` [epochs, starts, blocks] weigh the blocks from `message_slices` on.
  StartsPass(const Component& component, std::span<const double> messages,
             std::span<const std::size_t> message_slices, const Query& query,
             const Execution& execution)
      : starts(component.starts.size()) {
    const std::size_t blocks = component.chain->blocks();
    Evidence evidence(blocks, component.chain->states());
    for (const auto* tables : {&component.likelihoods, &component.starts}) {
      for (const Component::Table& table : *tables) {
        evidence.add_likelihood(table.values, table.rows, table.columns);
      }
    }
    std::vector<double> ratios(blocks);
    std::vector<Finding> findings;
    for (std::size_t start = 0; start < starts; ++start) {
      findings.assign(1, {.slice = 0, .likelihood = component.likelihoods.size() + start});
      findings.insert(findings.end(), component.findings.begin(), component.findings.end());
      for (std::size_t epoch = 0; epoch < message_slices.size(); ++epoch) {
        // Each message acts as a finding on the blocks, which undoes the one before.
        const std::size_t first = ((epoch * starts) + start) * blocks;
        for (std::size_t place = first; place < first + blocks; ++place) {
          ratios[place - first] =
              messages[place] / (epoch > 0 ? messages[place - (starts * blocks)] : 1);
        }
        findings.push_back({.slice = message_slices[epoch],
                            .likelihood = evidence.add_likelihood(ratios, blocks, 1)});
      }
      std::ranges::stable_sort(findings, {}, &Finding::slice);
      evidence.add_asset(findings);
    }
    posterior = forward_backward(*component.chain, evidence, query, execution);
    slices.resize(findings.size());
    std::ranges::transform(findings, slices.begin(), &Finding::slice);
    logs.resize(slices.size() * starts);
    for (std::size_t start = 0; start < starts; ++start) {
      double sum = 0;
      for (std::size_t finding = 0; finding < slices.size(); ++finding) {
        if (sum > log_of_impossible) {  // what follows an impossible finding is NaN
          sum += posterior.finding_log_probability[(start * slices.size()) + finding];
        }
        logs[(finding * starts) + start] = sum;
      }
    }
  }

  /// Each start's log evidence after a finding.
  [[nodiscard]] std::span<const double> logs_after(std::size_t finding) const {
    return std::span(logs).subspan(finding * starts, starts);
  }

  /// Averages the starts' marginals at the `recorded` slices: [records, states].
  [[nodiscard]] Buffer marginals(std::span<const std::size_t> recorded, bool smoothed,
                                 const Execution& execution) const {
    const std::size_t states = posterior.states;
    Buffer result(recorded.size() * states, 0.0);
    detail::parallel_rows(recorded.size(), starts * states, execution, [&](std::size_t record) {
      const auto end = smoothed ? slices.end() : std::ranges::upper_bound(slices, recorded[record]);
      const auto taken = static_cast<std::size_t>(end - slices.begin());
      double* sum = &result[record * states];
      std::vector<double> weights(starts);
      if (normalise(logs_after(taken - 1), weights).log_total == log_of_impossible) {
        std::fill_n(sum, states, std::numeric_limits<double>::quiet_NaN());
      }
      for (std::size_t start = 0; start < starts; ++start) {
        const auto marginal =
            smoothed ? posterior.smoothed_at(start, record) : posterior.filtered_at(start, record);
        // A start that the findings rule out has NaN.
        if (const double weight = weights[start]; weight > 0) {
          for (std::size_t state = 0; state < states; ++state) {
            sum[state] += weight * marginal[state];
          }
        }
      }
    });
    return result;
  }

  std::size_t starts;
  Posterior posterior;
  std::vector<std::size_t> slices;  ///< of the findings, the start and the messages among them
  std::vector<double> logs;         ///< [findings, starts]
};

/// The likelihood of a component's first 0, 1, 2, ... findings at each node.
struct NodeLikelihoods {
  NodeLikelihoods(const ComponentLink& link, std::span<const double> shares,
                  const Execution& execution)
      : values(link.up(shares, execution)), logs(values.size()) {
    const std::size_t nodes = link.nodes();
    detail::parallel_rows(values.size() / nodes, 16 * nodes, execution, [&](std::size_t row) {
      for (std::size_t place = row * nodes; place < (row + 1) * nodes; ++place) {
        detail::require(values[place] > 0, "a link must give each node a block with some weight");
        logs[place] = std::log(values[place]);
      }
    });
  }

  Buffer values;  ///< [findings + 1, nodes]
  Buffer logs;
};

/// Takes a component's probability of failure from its starts and blocks to the nodes.
struct FailureAtNodes {
  /// Writes the first steps of `basis.node_failure`, each given so many findings as `counts` has.
  void write(ComponentPosterior::Basis& basis, std::span<const std::size_t> counts,
             const Execution& execution) const {
    const std::size_t blocks = link->blocks();
    const std::size_t nodes = link->nodes();
    const std::size_t stride = basis.block_failure.size() / link->starts();
    const auto joint = [&](std::size_t step) {
      const double* failure = &basis.block_failure[step * blocks];
      const double* share = &shares[counts[step] * link->starts() * blocks];
      return [=](std::size_t start, std::size_t block) {
        return failure[(start * stride) + block] * share[(start * blocks) + block];
      };
    };
    const auto condition = [&](std::size_t step) {
      const double* likelihood = &likelihoods[counts[step] * nodes];
      double* result = &basis.node_failure[step * nodes];
      for (std::size_t node = 0; node < nodes; ++node) {
        result[node] = std::min(result[node] / likelihood[node], 1.0);
      }
    };
    Messenger::up(*link, counts.size(), basis.node_failure.data(), execution, joint, condition);
  }

  const ComponentLink* link;
  std::span<const double> shares;
  std::span<const double> likelihoods;
};

}  // namespace

ComponentEvidence component_evidence(const Component& component, const Execution& execution) {
  check_component(component);
  const std::size_t starts = component.starts.size();
  const std::size_t blocks = component.chain->blocks();
  const std::size_t rows = component.findings.size() + 1;
  if (rows == 1) {
    return {.shares = Buffer(starts * blocks, 1.0), .logs = Buffer(1, 0.0)};
  }
  Query query;
  query.depth = Depth::evidence;
  const StartsPass pass(component, {}, {}, query, execution);
  ComponentEvidence result{.shares = Buffer(rows * starts * blocks), .logs = Buffer(rows)};
  detail::parallel_rows(rows, 4 * starts * blocks, execution, [&](std::size_t row) {
    const std::span<const double> logs = pass.logs_after(row);
    const double top = std::ranges::max(logs);
    const std::span shares(&result.shares[row * starts * blocks], starts * blocks);
    for (std::size_t start = 0; start < starts; ++start) {
      const double weight = logs[start] > log_of_impossible ? std::exp(logs[start] - top) : 0;
      const double* given = &pass.posterior.block_posterior[((start * rows) + row) * blocks];
      for (std::size_t block = 0; block < blocks; ++block) {
        shares[(start * blocks) + block] = weight > 0 ? weight * given[block] : 0;
      }
    }
    const double peak = std::max(detail::active_kernels().extent(shares.data(), shares.size()).most,
                                 least_message_share);
    for (double& share : shares) {
      share = std::max(share / peak, least_message_share);
    }
    result.logs[row] = top + std::log(peak);
  });
  detail::require(result.logs[0] > log_of_impossible, "a component needs a start with some weight");
  for (std::size_t row = rows; row-- > 0;) {
    result.logs[row] -= result.logs[0];
  }
  return result;
}

Hierarchy::Hierarchy(std::span<const double> prior, std::span<const std::size_t> finding_steps,
                     std::size_t steps)
    : nodes_(prior.size()), first_steps_(finding_steps.begin(), finding_steps.end()) {
  detail::require_weights(prior, "the prior of the hyperparameters");
  detail::require(std::ranges::any_of(prior, [](double weight) { return weight > 0; }),
                  "the prior of the hyperparameters needs a node with some weight");
  std::ranges::sort(first_steps_);
  first_steps_.erase(std::ranges::unique(first_steps_).begin(), first_steps_.end());
  first_steps_.insert(first_steps_.begin(), 0);
  detail::require(first_steps_.back() < steps, "each finding must be within the ", steps, " steps");
  require_memory(8 * (static_cast<double>(epochs() * nodes_) + static_cast<double>(steps)),
                 "the posterior of the hyperparameters", {});
  epoch_of_.resize(steps);
  for (std::size_t step = 0, epoch = 0; step < steps; ++step) {
    epoch += epoch + 1 < epochs() && first_steps_[epoch + 1] == step ? 1 : 0;
    epoch_of_[step] = epoch;
  }
  logs_.resize(epochs() * nodes_);
  std::ranges::transform(prior, logs_.begin(), [](double weight) { return std::log(weight); });
  for (std::size_t epoch = 1; epoch < epochs(); ++epoch) {
    std::copy_n(logs_.data(), nodes_, &logs_[epoch * nodes_]);
  }
}

std::vector<std::size_t> Hierarchy::counts(const ComponentLink& link,
                                           const ComponentMessage& message) const {
  using detail::require;
  const std::size_t rows = message.steps.size() + 1;
  require(link.nodes() == nodes_, "the link is for a grid of ", link.nodes(), " nodes, not ",
          nodes_);
  require(message.logs.size() == rows &&
              detail::has_shape(message.shares.size(), {rows, link.starts(), link.blocks()}),
          "a component's evidence needs a row for no findings, and one for each finding");
  const detail::Extent shares =
      detail::active_kernels().extent(message.shares.data(), message.shares.size());
  require(!std::isnan(shares.total) && shares.least > 0 && shares.most <= 1,
          "the shares of a component's evidence must be above 0, and at most 1");
  require(std::ranges::all_of(message.logs, [](double log) { return log < -log_of_impossible; }),
          "a log of a component's evidence is NaN or infinitely large");
  const auto with_findings = std::span(first_steps_).subspan(1);
  require(std::ranges::is_sorted(message.steps) &&
              std::ranges::all_of(message.steps,
                                  [=](std::size_t step) {
                                    return std::ranges::binary_search(with_findings, step);
                                  }),
          "the steps of a component's findings must ascend, and be among those of the system");
  std::vector<std::size_t> included(epochs());
  for (std::size_t epoch = 1; epoch < epochs(); ++epoch) {
    included[epoch] = static_cast<std::size_t>(
        std::ranges::upper_bound(message.steps, first_steps_[epoch]) - message.steps.begin());
  }
  return included;
}

Buffer Hierarchy::learn(const ComponentLink& link, const ComponentMessage& message,
                        std::size_t copies, const Execution& execution) {
  const std::vector<std::size_t> included = counts(link, message);
  const std::size_t findings = message.steps.size();
  if (findings == 0) {
    return Buffer(0);
  }
  const auto real = [](std::size_t count) { return static_cast<double>(count); };
  require_memory(8 * real(findings + 1) * (real(copies) + (2 * real(nodes_))),
                 "the likelihoods of the hyperparameters", execution);
  const NodeLikelihoods likelihoods(link, message.shares, execution);
  const double* so_far = &logs_[(epochs() - 1) * nodes_];
  const double* of_all = &likelihoods.logs[findings * nodes_];
  const double least_trusted = std::log(least_message_share) + floor_log_margin;
  Buffer result(copies * findings);
  detail::parallel_rows(copies, (findings + 8) * nodes_, execution, [&](std::size_t copy) {
    std::vector<double> weights(nodes_);
    for (std::size_t node = 0; node < nodes_; ++node) {
      weights[node] = so_far[node] + (real(copy) * of_all[node]);
    }
    normalise(weights, weights);
    const auto log_evidence = [&](std::size_t count) {
      const double log = std::log(detail::active_kernels().dot(&likelihoods.values[count * nodes_],
                                                               weights.data(), nodes_));
      return log < least_trusted ? log_of_impossible : log + message.logs[count];
    };
    double before = log_evidence(0);
    for (std::size_t finding = 0; finding < findings; ++finding) {
      const double after = log_evidence(finding + 1);
      result[(copy * findings) + finding] = after - std::exchange(before, after);
    }
  });
  for (std::size_t epoch = 0; epoch < epochs(); ++epoch) {
    const double* added = &likelihoods.logs[included[epoch] * nodes_];
    for (std::size_t node = 0; node < nodes_; ++node) {
      logs_[(epoch * nodes_) + node] += real(copies) * added[node];
    }
  }
  return result;
}

Buffer Hierarchy::weights(const Execution& execution) const {
  Buffer result(logs_.size());
  detail::parallel_rows(epochs(), 8 * nodes_, execution, [&](std::size_t epoch) {
    normalise({&logs_[epoch * nodes_], nodes_}, {&result[epoch * nodes_], nodes_});
  });
  return result;
}

ComponentPosterior Hierarchy::inform(const Component& component, const ComponentLink& link,
                                     const ComponentMessage& message, const ComponentQuery& query,
                                     const Execution& execution) const {
  check_component(component);
  const std::vector<std::size_t> included = counts(link, message);
  const std::size_t steps = epoch_of_.size();
  const std::size_t findings = message.steps.size();
  const std::size_t size = link.starts() * link.blocks();
  detail::require(component.starts.size() == link.starts() &&
                      component.chain->blocks() == link.blocks() &&
                      component.findings.size() == findings,
                  "the link and the evidence are those of another component");
  detail::require(query.arrivals.size() == steps && query.departures.size() == steps &&
                      std::ranges::is_sorted(query.arrivals) && !query.failed.empty(),
                  "the query needs a failed state, and ascending slices for ", steps, " steps");
  const auto real = [](std::size_t count) { return static_cast<double>(count); };
  require_memory(16 * ((real(steps + findings + 1) * real(nodes_)) + (real(epochs()) * real(size))),
                 "the messages of a component", execution);

  // What the rest of the system tells is the posterior, with this component's part divided out.
  const NodeLikelihoods likelihoods(link, message.shares, execution);
  ComponentPosterior result;
  Buffer messages(epochs() * size);
  result.weights = Buffer(epochs() * size);
  const auto without_component = [&](std::size_t epoch) {
    std::vector<double> cavity(nodes_);
    for (std::size_t node = 0; node < nodes_; ++node) {
      cavity[node] =
          logs_[(epoch * nodes_) + node] - likelihoods.logs[(included[epoch] * nodes_) + node];
    }
    normalise(cavity, cavity);
    return cavity;
  };
  const auto with_component = [&](std::size_t epoch) {
    double* sent = &messages[epoch * size];
    const double* shares = &message.shares[included[epoch] * size];
    for (std::size_t place = 0; place < size; ++place) {
      sent[place] = std::max(sent[place], least_message_share);
    }
    const double factor = 1 / detail::active_kernels().dot(sent, shares, size);
    for (std::size_t place = 0; place < size; ++place) {
      result.weights[(epoch * size) + place] = sent[place] * shares[place] * factor;
    }
  };
  Messenger::down(link, epochs(), messages.data(), execution, without_component, with_component);

  std::vector<std::size_t> message_slices(epochs());
  std::ranges::transform(first_steps_, message_slices.begin(),
                         [&](std::size_t step) { return query.arrivals[step]; });
  StartsPass pass(component, messages.values(), message_slices,
                  {.depth = query.smooth ? Depth::smooth : Depth::filter,
                   .recorded = query.departures,
                   .watched = query.failed,
                   .watch_smoothed = true},
                  execution);

  const FailureAtNodes at_nodes{
      .link = &link, .shares = message.shares, .likelihoods = likelihoods.values.values()};
  std::vector<std::size_t> known(steps);
  std::ranges::transform(epoch_of_, known.begin(),
                         [&](std::size_t epoch) { return included[epoch]; });
  result.filtered = {.marginals = pass.marginals(query.departures, false, execution),
                     .block_failure = std::move(pass.posterior.watched),
                     .node_failure = Buffer(steps * nodes_)};
  at_nodes.write(result.filtered, known, execution);
  if (query.smooth) {
    result.smoothed = {.marginals = pass.marginals(query.departures, true, execution),
                       .block_failure = std::move(pass.posterior.watched_smoothed),
                       .node_failure = Buffer(steps * nodes_)};
    // From its last finding on, a component has no more to learn of itself.
    known.assign(findings > 0 ? message.steps.back() : 0, findings);
    at_nodes.write(result.smoothed, known, execution);
    std::ranges::copy(result.filtered.node_failure.values().subspan(known.size() * nodes_),
                      &result.smoothed.node_failure[known.size() * nodes_]);
  }
  return result;
}

}  // namespace wearline
