// Splits matrices into their diagonal, the one beside it and the rest, and interleaves them by
// lane.
#include "grid/block.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace wearline::detail {
namespace {

StoredMatrix interleave(std::span<const std::shared_ptr<const Block>> parts, bool forward) {
  std::vector<const StoredMatrix*> matrices;
  for (const auto& part : parts) {
    matrices.push_back(forward ? &part->forward() : &part->backward());
  }
  return StoredMatrix(matrices);
}

}  // namespace

StoredMatrix::StoredMatrix(const SparseRows& rows, bool transposed)
    : by_lane_(false),
      transposed_(transposed),
      starts_(padded(rows.starts.size() - 1) + 1),
      diagonal_(starts_.size() - 1, 0.0),
      onward_(starts_.size() - 1, 0.0) {
  const auto for_each_entry = [&](const auto& visit) {
    for (std::size_t row = 0; row + 1 < rows.starts.size(); ++row) {
      for (std::int64_t entry = rows.starts[row]; entry < rows.starts[row + 1]; ++entry) {
        const auto column = static_cast<std::size_t>(rows.columns[entry]);
        visit(transposed ? column : row, transposed ? row : column, rows.values[entry]);
      }
    }
  };
  for_each_entry([&](std::size_t output, std::size_t input, double) {
    starts_[output + 1] += input != output && input != neighbour(output) ? 1 : 0;
  });
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  inputs_.resize(starts_.back());
  weights_ = Buffer(starts_.back());
  std::vector<std::size_t> next = starts_;
  for_each_entry([&](std::size_t output, std::size_t input, double weight) {
    if (input == output) {
      diagonal_[output] = weight;
    } else if (input == neighbour(output)) {
      onward_[input] = weight;
      ++neighbours_;
    } else {
      inputs_[next[output]] = static_cast<std::uint32_t>(input);
      weights_[next[output]++] = weight;
    }
  });
}

void StoredMatrix::unite_patterns(std::span<const StoredMatrix* const> parts) {
  const std::size_t states = parts[0]->starts_.size() - 1;
  std::vector<std::size_t> marks(states, states);
  for (std::size_t output = 0; output < states; ++output) {
    for (const StoredMatrix* part : parts) {
      for (std::size_t entry = part->starts_[output]; entry < part->starts_[output + 1]; ++entry) {
        if (std::exchange(marks[part->inputs_[entry]], output) != output) {
          inputs_.push_back(part->inputs_[entry]);
        }
      }
    }
    std::sort(inputs_.begin() + static_cast<std::ptrdiff_t>(starts_.back()), inputs_.end());
    starts_.push_back(inputs_.size());
  }
}

StoredMatrix::StoredMatrix(std::span<const StoredMatrix* const> parts)
    : by_lane_(true), transposed_(parts[0]->transposed_), starts_{0} {
  unite_patterns(parts);
  const std::size_t states = starts_.size() - 1;
  std::vector<std::size_t> marks(states);
  weights_ = Buffer(inputs_.size() * lanes, 0.0);
  diagonal_ = Buffer(states * lanes, 0.0);
  onward_ = Buffer(states * lanes, 0.0);
  neighbours_ = states;
  for (std::size_t output = 0; output < states; ++output) {
    for (std::size_t entry = starts_[output]; entry < starts_[output + 1]; ++entry) {
      marks[inputs_[entry]] = entry;
    }
    for (std::size_t lane = 0; lane < parts.size(); ++lane) {
      parts[lane]->for_each_input(output, [&](std::size_t input, double weight) {
        if (input == output || input == neighbour(output)) {
          (input == output ? diagonal_ : onward_)[(input * lanes) + lane] = weight;
        } else {
          weights_[(marks[input] * lanes) + lane] = weight;
        }
      });
    }
  }
}

void StoredMatrix::make_tiles() const {
  const std::size_t states = starts_.size() - 1;
  std::vector<std::size_t> starts{0};
  std::vector<std::uint32_t> inputs;
  std::vector<std::size_t> marks(states, states);
  for (std::size_t output = 0; output < states; ++output) {
    for_each_input(output, [&](std::size_t input, double) {
      if (std::exchange(marks[input], output / lanes) != output / lanes) {
        inputs.push_back(static_cast<std::uint32_t>(input));
      }
    });
    if (output % lanes == lanes - 1) {
      std::sort(inputs.begin() + static_cast<std::ptrdiff_t>(starts.back()), inputs.end());
      starts.push_back(inputs.size());
    }
  }
  // A product in a tile costs a third of one outside.
  if (inputs.size() * lanes > 3 * entries()) {
    return;
  }
  Buffer weights(inputs.size() * lanes, 0.0);
  for (std::size_t output = 0; output < states; ++output) {
    for (std::size_t entry = starts[output / lanes]; entry < starts[(output / lanes) + 1];
         ++entry) {
      marks[inputs[entry]] = entry;
    }
    for_each_input(output, [&](std::size_t input, double weight) {
      weights[(marks[input] * lanes) + (output % lanes)] = weight;
    });
  }
  tiles_->starts = std::move(starts);
  tiles_->inputs = std::move(inputs);
  tiles_->weights = std::move(weights);
}

Matrix StoredMatrix::tiled_view() const {
  std::call_once(tiles_->made, [this] { make_tiles(); });
  Matrix matrix = view();
  if (!tiles_->starts.empty()) {
    matrix.starts = tiles_->starts.data();
    matrix.inputs = tiles_->inputs.data();
    matrix.weights = tiles_->weights.data();
    matrix.tiled = true;
  }
  return matrix;
}

std::size_t StoredMatrix::bytes() const {
  return (starts_.size() * sizeof(std::size_t)) + (inputs_.size() * sizeof(std::uint32_t)) +
         ((weights_.size() + diagonal_.size() + onward_.size()) * sizeof(double));
}

Block::Block(const SparseRows& rows) : forward_(rows, true), backward_(rows, false) {}

Block::Block(std::span<const std::shared_ptr<const Block>> parts)
    : forward_(interleave(parts, true)), backward_(interleave(parts, false)) {}

bool Block::is_triangular() const {
  // The inputs of each output ascend, so the last one tells.
  const Matrix matrix = forward_.view();
  for (std::size_t output = 0; output < matrix.states; ++output) {
    const std::size_t end = matrix.starts[output + 1];
    if (end > matrix.starts[output] && matrix.inputs[end - 1] > output) {
      return false;
    }
  }
  return true;
}

}  // namespace wearline::detail
