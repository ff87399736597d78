// A distribution, as its value at each standard normal score.
#pragma once

#include <span>
#include <vector>

namespace wearline {

class ScoreTable {
 public:
  /// The values at evenly spaced scores from -reach to reach; it is linear between them.
  static ScoreTable continuous(std::vector<double> values, double reach);
  /// The same for a few values that do not fall. It is cubic between them, in their logarithms if
  /// all are positive, so that normal and lognormal distributions are exact.
  static ScoreTable smooth(std::vector<double> values, double reach);
  /// Value k holds between the ascending cuts k - 1 and k.
  static ScoreTable discrete(std::vector<double> values, std::vector<double> cuts);

  [[nodiscard]] bool is_certain() const { return values_.size() == 1; }
  [[nodiscard]] bool is_normal() const {
    return reach_ > 0 && values_.size() == 2 && !is_logarithmic_;
  }
  void at(std::span<const double> scores, std::span<double> values) const;

 private:
  ScoreTable(std::vector<double> values, std::vector<double> cuts, double reach);

  std::vector<double> values_;
  std::vector<double> cuts_;
  std::vector<double> slopes_;  ///< empty unless it is cubic
  double reach_;                ///< 0 if it is discrete
  bool is_logarithmic_ = false;
};

}  // namespace wearline
