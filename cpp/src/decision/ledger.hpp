// A program whose tables each carry a weight and a weighted loss, and are kept between changes.
//
// The pairs multiply as (p, a)(q, b) = (pq, aq + pb), so a sum of utilities costs three products
// where a probability costs one. A change to a leaf voids only what rests on it, and a table is
// worked out again only when it is asked for.
#pragma once

#include <cstddef>
#include <vector>

#include "networks/elimination/program.hpp"
#include "networks/elimination/tensor.hpp"
#include "wearline/buffer.hpp"

namespace wearline::detail {

struct Weighted {
  TensorView weight;
  /// With no values if it is 0 throughout.
  TensorView loss;
};

class Ledger {
 public:
  /// The program must give each of its tables a place of its own, as one that traces does.
  Ledger(const Program& program, const Means& means, const Execution& execution);

  /// The values are not copied.
  void set(std::size_t leaf, const Weighted& table);
  const Weighted& operator[](std::size_t slot);

 private:
  void run(const Operation& operation);

  const Program* program_;
  Means means_;
  std::size_t arena_;
  /// The weights, the losses, and room for one more table.
  Buffer values_;
  std::unique_ptr<std::int64_t[]> exponents_;  // NOLINT(*-avoid-c-arrays)
  std::vector<Weighted> tables_;
  std::vector<bool> valid_;
  std::vector<const Operation*> makers_;
  std::vector<Scope> users_;
  Scope pending_;
};

}  // namespace wearline::detail
