#include "ensemble/importance_sample.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "probability/lattice.hpp"

namespace wearline::detail {
namespace {

constexpr double ruled_out = -std::numeric_limits<double>::infinity();
/// Points are drawn anew when fewer than this share of their usual count are effective.
constexpr double effective_share = 0.25;
constexpr std::size_t pilot_points = 1024;
constexpr std::size_t most_pilots = 40;

std::vector<std::size_t> numbers_below(std::size_t count) {
  std::vector<std::size_t> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  return numbers;
}

}  // namespace

ImportanceSample::ImportanceSample(UnitHistory& history, Worker& worker)
    : history_(&history), trajectories_(history, worker) {}

void ImportanceSample::start(std::size_t count, std::size_t count_after_reading) {
  count_after_reading_ = count_after_reading;
  log_evidence_ = 0;
  std::vector<bool> driving(history_->scores.size());
  for (std::size_t score = 0; score < driving.size(); ++score) {
    driving[score] = history_->scores[score].is_driving;
  }
  // The last unit's points serve again unless they were drawn anew.
  if (count != usual_count_ || driving != first_driving_) {
    usual_count_ = count;
    const auto widened = static_cast<std::size_t>(std::ranges::count(driving, true));
    draw({{.proposal = Gaussian(driving.size()),
           .count = count,
           .widening = lattice_widening(widened)}});
    trajectories_.take(points_);
    first_logs_ = prior_logs_;
    first_driving_ = std::move(driving);
  }
  prior_logs_ = first_logs_;
  set_weights(prior_logs_);
}

/// A widening makes the weights uneven, so the scores that no tail rests on get little or none.
double ImportanceSample::scale_of(const Draw& draw, std::size_t score) const {
  const UnitHistory::Score& kind = history_->scores[score];
  if (kind.is_driving || (kind.informed_by < draw.known && score < history_->first_gap)) {
    return draw.widening;
  }
  return kind.informed_by < draw.known ? std::min(draw.widening, 1.15) : 1;
}

/// Such a score is drawn from its prior, and so has no part in the weights.
bool ImportanceSample::is_as_prior(const Draw& draw, std::size_t score) const {
  return !history_->scores[score].is_driving && history_->scores[score].informed_by >= draw.known;
}

/// Each point is weighted against the mixture of all the draws, whichever it came from.
void ImportanceSample::draw(const std::vector<Draw>& draws) {
  const std::size_t size = history_->scores.size();
  const std::size_t count = draws[0].count + (draws.size() > 1 ? draws[1].count : 0);
  points_.resize(size, count);
  std::size_t first = 0;
  for (const Draw& part : draws) {
    scratch_.resize(part.count);
    for (std::size_t row = 0; row < size; ++row) {
      std::ranges::fill(points_[row].subspan(first, part.count), part.proposal.mean()[row]);
    }
    for (std::size_t column = 0; column < size; ++column) {
      lattice_scores(column, scratch_);
      for (std::size_t row = column; row < size; ++row) {
        if (const double factor = part.proposal.factor(row, column); factor != 0) {
          add_scaled(points_[row].subspan(first, part.count), scale_of(part, column) * factor,
                     scratch_);
        }
      }
    }
    first += part.count;
  }
  write_log_density(draws[0], prior_logs_);
  if (draws.size() > 1) {
    write_log_density(draws[1], logs_);
    scratch_.resize(padded(count));
    for (std::size_t point = 0; point < count; ++point) {
      scratch_[point] = -std::abs(logs_[point] - prior_logs_[point]);
      prior_logs_[point] = std::max(logs_[point], prior_logs_[point]);
    }
    apply_in_place(Arithmetic::exp, scratch_.data(), count);
    apply_in_place(Arithmetic::log1p, scratch_.data(), count);
    add_scaled(prior_logs_, 1, scratch_);
  }
  proposal_logs_ = prior_logs_;
  for (std::size_t row = 0; row < size; ++row) {
    if (is_as_prior(draws[0], row)) {
      subtract_half_squares(proposal_logs_, points_[row]);
    }
  }
  std::ranges::transform(prior_logs_, prior_logs_.begin(), std::negate());
  for (std::size_t row = 0; row < size; ++row) {
    if (!is_as_prior(draws[0], row)) {
      subtract_half_squares(prior_logs_, points_[row]);
    }
  }
}

/// That of a draw's points, with its count, at all points; but for the constant that the prior has
/// too.
void ImportanceSample::write_log_density(const Draw& draw, std::vector<double>& logs) {
  const Gaussian& proposal = draw.proposal;
  double log_height = std::log(static_cast<double>(draw.count)) - proposal.log_volume();
  for (std::size_t row = 0; row < proposal.size(); ++row) {
    log_height -= std::log(scale_of(draw, row));
  }
  logs.assign(points_.size(), log_height);
  standard_.resize(proposal.size(), points_.size());
  for (std::size_t row = 0; row < proposal.size(); ++row) {
    if (is_as_prior(draw, row)) {
      continue;
    }
    const double scale = 1 / (scale_of(draw, row) * proposal.factor(row, row));
    std::ranges::transform(
        points_[row], standard_[row].begin(),
        [=, mean = proposal.mean()[row]](double score) { return (score - mean) * scale; });
    for (std::size_t column = 0; column < row; ++column) {
      if (const double factor = proposal.factor(row, column); factor != 0) {
        add_scaled(standard_[row], -scale * factor * scale_of(draw, column), standard_[column]);
      }
    }
    subtract_half_squares(logs, standard_[row]);
  }
}

double ImportanceSample::set_weights(std::span<const double> logs, double power) {
  const Kernels& kernels = active_kernels();
  weights_.resize(logs.size());
  std::ranges::transform(logs, weights_.begin(), [=](double log) { return power * log; });
  const double most = kernels.extent(weights_.data(), weights_.size()).most;
  if (most == ruled_out) {
    return 0;
  }
  const PowerSums sums = kernels.exponentials(weights_.data(), most, weights_.data(), logs.size());
  std::ranges::transform(weights_, weights_.begin(),
                         [scale = 1 / sums.first](double weight) { return weight * scale; });
  log_total_ = most + std::log(sums.first);
  return sums.first * sums.first / sums.second;
}

double ImportanceSample::update(std::size_t record) {
  const double total_before = log_total_;
  const auto constrain = [this](std::span<const double> slack) {
    for (std::size_t point = 0; point < slack.size(); ++point) {
      prior_logs_[point] = slack[point] > 0 ? prior_logs_[point] : ruled_out;
    }
  };
  // Between draws, the posterior so far stands as the prior.
  trajectories_.walk(record + 1, {}, false,
                     [&](std::size_t finding) {
                       if (finding == record) {
                         trajectories_.weigh(record, prior_logs_, constrain);
                       }
                     },
                     {});
  const double evidence_before = log_evidence_;
  const bool is_reading = history_->observable(record).kind == Observable::Kind::gauge;
  const std::size_t aim = is_reading ? count_after_reading_ : usual_count_;
  if (set_weights(prior_logs_) >= effective_share * static_cast<double>(aim)) {
    log_evidence_ += log_total_ - total_before;
  } else {
    redraw(record + 1, aim);
  }
  return log_evidence_ - evidence_before;
}

void ImportanceSample::weigh_all(std::size_t known) {
  logs_ = prior_logs_;
  slack_.assign(logs_.size(), std::numeric_limits<double>::infinity());
  for (std::size_t first = 0; first < logs_.size(); first += pilot_points) {
    const std::size_t count = std::min(pilot_points, logs_.size() - first);
    const std::span<double> least = std::span(slack_).subspan(first, count);
    const auto constrain = [&](std::span<const double> slack) {
      std::ranges::transform(least, slack, least.begin(),
                             [](double one, double other) { return std::min(one, other); });
    };
    trajectories_.take(points_, first, count);
    trajectories_.walk(known, {}, false,
                       [&](std::size_t finding) {
                         trajectories_.weigh(finding, std::span(logs_).subspan(first, count),
                                             constrain);
                       },
                       {});
  }
  for (std::size_t point = 0; point < logs_.size(); ++point) {
    logs_[point] = slack_[point] > 0 ? logs_[point] : ruled_out;
  }
}

/// Flattens the weights until so many points are effective. Returns whether that was not needed.
bool ImportanceSample::temper(double wanted) {
  if (set_weights(logs_) >= wanted) {
    return true;
  }
  const auto possible = std::ranges::count_if(logs_, [](double log) { return log > ruled_out; });
  if (static_cast<double>(possible) < 1.5 * wanted) {
    // Too few are possible at all, so those that come nearest stand in for them.
    scratch_ = slack_;
    const auto last = scratch_.begin() + static_cast<std::ptrdiff_t>(2 * wanted);
    std::ranges::nth_element(scratch_, last, std::greater());
    for (std::size_t point = 0; point < logs_.size(); ++point) {
      const bool is_near = *last <= 0 && slack_[point] >= *last;
      logs_[point] = is_near || logs_[point] > ruled_out ? prior_logs_[point] : ruled_out;
    }
  }
  // A search over the exponent of the power, from 2^-64 to 1.
  double exponent = -32;
  for (int power = 4; power > -4; --power) {
    exponent += std::ldexp(set_weights(logs_, std::exp2(exponent)) >= wanted ? 1 : -1, power);
  }
  if (set_weights(logs_, std::exp2(exponent)) < 2) {
    throw Obstructed{Obstacle::unlikely};
  }
  return false;
}

void ImportanceSample::redraw(std::size_t known, std::size_t aim) {
  first_driving_.clear();
  const std::vector<std::size_t> all = numbers_below(history_->scores.size());
  const std::size_t informed = history_->informed_scores(known).size();
  const std::size_t pilots = informed > 10 ? 4 * pilot_points : pilot_points;
  const double wanted = 0.1 * static_cast<double>(pilots);
  const double widening = std::min(lattice_widening(informed), 1.4);
  // The points in hand are the first pilots.
  const bool has_enough = set_weights(prior_logs_) >= wanted;
  Gaussian proposal = has_enough ? fitted(all, known) : Gaussian(all.size());
  std::size_t stalls = 0;
  for (std::size_t round = 0; !has_enough && round < most_pilots && stalls < 4; ++round) {
    draw({{.proposal = proposal, .count = pilots, .widening = widening, .known = known}});
    weigh_all(known);
    const bool has_arrived = temper(wanted);
    const Gaussian last = std::exchange(proposal, fitted(all, known));
    std::vector<double> move = proposal.mean();
    add_scaled(move, -1, last.mean());
    move = last.whitened(move);
    const bool has_stalled =
        inner(move, move) < 1 && proposal.log_volume() > last.log_volume() - 0.3;
    stalls += has_arrived ? 4 : static_cast<std::size_t>(has_stalled);
  }

  const double needed = effective_share * static_cast<double>(aim);
  double effective = 0;
  std::size_t count = aim;
  for (std::size_t round = 0; round < 8; ++round) {
    // A normal proposal knows nothing of the posterior's far parts, which the prior's points find.
    draw({{.proposal = proposal, .count = count, .widening = widening, .known = known},
          {.proposal = Gaussian(all.size()),
           .count = count / 4,
           .widening = lattice_widening(informed) + 0.2,
           .known = known}});
    weigh_all(known);
    effective = set_weights(logs_);
    if (effective >= 1.2 * needed || (count == most_lattice_points && round > 2)) {
      break;
    }
    // A first fit to few effective points is often all that is wrong.
    proposal = effective > 30 + static_cast<double>(4 * informed) ? fitted(all, known) : proposal;
    const double shortfall = std::min(2 * needed / std::max(effective, 1.0), 8.0);
    count = round == 0 && effective > 0.4 * needed
                ? count
                : std::min(std::bit_ceil(count * static_cast<std::size_t>(std::lround(shortfall))),
                           most_lattice_points);
  }
  for (std::size_t score = 0; score < all.size(); ++score) {
    if (std::abs(proposal.mean()[score]) + (2 * proposal.deviation(score)) > prior_reach - 1) {
      throw Obstructed{Obstacle::unlikely};
    }
  }
  if (effective < 0.5 * effective_share * static_cast<double>(usual_count_)) {
    throw Obstructed{Obstacle::too_sharp};
  }
  log_evidence_ = log_total_;
  thin_out(count > aim, aim);
  trajectories_.take(points_);
}

/// Drops the points that hold nothing. If there are too `many`, each light one is kept with a
/// chance that rises with its weight, and then as if it were heavier; the far parts so keep some
/// points.
void ImportanceSample::thin_out(bool many, std::size_t aim) {
  const auto usual = static_cast<double>(aim);
  std::vector<std::size_t> kept;
  prior_logs_.clear();
  double owed = 0.5;
  for (std::size_t point = 0; point < weights_.size(); ++point) {
    const double weight = weights_[point];
    const double chance =
        many ? std::clamp(2 * usual * weight, usual / static_cast<double>(weights_.size()), 1.0)
             : 1;
    owed += weight > 1e-12 ? chance : 0;
    if (owed >= 1) {
      owed -= 1;
      const double log_chance = many ? std::log(chance) : 0;
      proposal_logs_[kept.size()] = proposal_logs_[point] + log_chance;
      kept.push_back(point);
      prior_logs_.push_back(logs_[point] - log_chance);
    }
  }
  points_.keep(kept);
  set_weights(prior_logs_);
}

Gaussian ImportanceSample::fitted(std::span<const std::size_t> scores, std::size_t known) const {
  return moments(scores, known, weights_);
}

Gaussian ImportanceSample::fitted(std::span<const std::size_t> scores, std::size_t known,
                                  double power) const {
  // The log density of the informed scores alone, since the others are left as they are.
  std::vector<double> logs(weights_.size());
  for (std::size_t score = 0; score < history_->scores.size(); ++score) {
    if (history_->scores[score].informed_by >= known) {
      subtract_half_squares(logs, points_[score]);
    }
  }
  for (std::size_t point = 0; point < logs.size(); ++point) {
    logs[point] =
        (power * prior_logs_[point]) + ((power - 1) * (proposal_logs_[point] - logs[point]));
  }
  const Kernels& kernels = active_kernels();
  const double total =
      kernels.exponentials(logs.data(), std::ranges::max(logs), logs.data(), logs.size()).first;
  std::ranges::transform(logs, logs.begin(), [=](double weight) { return weight / total; });
  return moments(scores, known, logs);
}

Gaussian ImportanceSample::moments(std::span<const std::size_t> scores, std::size_t known,
                                   std::span<const double> weights) const {
  const Kernels& kernels = active_kernels();
  const std::size_t size = scores.size();
  const std::size_t count = weights_.size();
  const auto is_informed = [&](std::size_t row) {
    return history_->scores[scores[row]].informed_by < known;
  };
  std::vector<double> mean(size);
  std::vector<double> covariance(size * size);
  std::vector<double> weighted(count);
  for (std::size_t row = 0; row < size; ++row) {
    if (!is_informed(row)) {
      covariance[row * (size + 1)] = 1;
      continue;
    }
    const std::span<const double> values = points_[scores[row]];
    const double centre = mean[row] = kernels.dot(values.data(), weights.data(), count);
    std::ranges::transform(values, weights, weighted.begin(),
                           [=](double value, double weight) { return (value - centre) * weight; });
    for (std::size_t column = 0; column <= row; ++column) {
      if (is_informed(column)) {
        covariance[(row * size) + column] =
            kernels.dot(weighted.data(), points_[scores[column]].data(), count);
      }
    }
  }
  return {std::move(mean), std::move(covariance)};
}

}  // namespace wearline::detail
