// Operations on masses over a POMDP's states, and the walk that all policies share.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "runtime/parallel.hpp"
#include "wearline/inspection.hpp"

namespace wearline::detail {

using Masses = std::vector<double>;

double inner_product(std::span<const double> first, std::span<const double> second);
double mass_of(std::span<const double> masses);
Masses weighted(std::span<const double> masses, std::span<const double> weights);

/// The masses after a stage. What fails in it is their inner product with its risk.
Masses pushed(const OutlookStage& stage, std::span<const double> masses);
/// The expectation of `values` after a stage, with `failure` for failing in it.
Masses pulled(const OutlookStage& stage, std::span<const double> values, double failure);

Masses by_class(const Outlook& pomdp, std::span<const double> masses);
/// Adds what survives of `classes` after a repair to `masses`.
void add_fresh(const Outlook& pomdp, std::span<const double> classes, std::span<double> masses);

/// Gives the node that a number stands for in a step, for the masses that are there in one life.
using Decide = std::function<PolicyNode(std::size_t step, std::size_t node, std::size_t life,
                                        std::span<const double> masses)>;

/// Takes the belief through all steps, pooling the masses that come to the same node and life.
Followed walk(const Outlook& pomdp, const Decide& decide, Worker& worker);

}  // namespace wearline::detail
