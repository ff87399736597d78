// Evaluates a list of terms at many points at once.
//
// A term is worked out when it is asked for, and kept until one of its variables changes. So what
// does not depend on time is found once for all times. A term whose operands are the same at all
// points is found for one point.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "modeling/terms.hpp"
#include "runtime/padding.hpp"
#include "wearline/buffer.hpp"

namespace wearline::detail {

/// Applies a function of one operand in place. The array must be padded.
void apply_in_place(Arithmetic operation, double* values, std::size_t count);

/// For one thread. Variables and results are both named by the numbers of their terms.
class Evaluator {
 public:
  explicit Evaluator(const TermList& list);

  /// Sets the number of points. Variables that differ between points must then be set again.
  void resize(std::size_t count);
  [[nodiscard]] std::size_t size() const { return count_; }

  void set(std::size_t variable, double value);
  /// Returns the variable's padded array, for the caller to fill.
  std::span<double> fill(std::size_t variable);
  /// Gives a variable the present values of a term.
  void assign(std::size_t variable, std::size_t term);
  /// Valid until a variable changes.
  std::span<const double> operator[](std::size_t term);

 private:
  struct Register {
    Buffer values;
    bool is_current = false;
    bool is_uniform = true;
    /// Whether a uniform value has been copied to all points.
    bool is_spread = false;
  };

  Operand operand(std::size_t term);
  void reserve(Register& target) const;
  void changed(std::size_t variable);

  const std::vector<Term>* terms_;
  std::vector<Register> registers_;
  /// By variable, the terms that rest on it.
  std::vector<std::vector<std::size_t>> users_;
  std::size_t count_ = 1;
};

}  // namespace wearline::detail
