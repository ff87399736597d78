// The little that the C++ tests need to report a failure.
#pragma once

#include <cmath>
#include <initializer_list>
#include <map>
#include <source_location>
#include <stdexcept>
#include <string>
#include <vector>

namespace check {

using Place = std::source_location;

inline void that(bool condition, const std::string& note = "", Place place = Place::current()) {
  if (!condition) {
    throw std::runtime_error(std::string(place.file_name()) + ":" + std::to_string(place.line()) +
                             ": check failed " + note);
  }
}

inline void near(double found, double expected, Place place = Place::current()) {
  if (!(std::abs(found - expected) <= 1e-12 * std::abs(expected))) {
    that(false, std::to_string(found) + " is not " + std::to_string(expected), place);
  }
}

inline void within(double found, double expected, double margin, Place place = Place::current()) {
  if (!(std::abs(found - expected) <= margin)) {
    that(false, std::to_string(found) + " is not " + std::to_string(expected), place);
  }
}

template <typename Error, typename Action>
void throws(const Action& action, Place place = Place::current()) {
  try {
    action();
  } catch (const Error&) {
    return;
  }
  that(false, "nothing was thrown", place);
}

using Test = void (*)();

/// A file's tests. All files make one program, which is built and linted much sooner than many.
struct Topic {
  // NOLINTNEXTLINE(bugprone-exception-escape): a test program may end if memory does
  Topic(const char* name, std::initializer_list<Test> tests) noexcept { all()[name] = tests; }

  static std::map<std::string, std::vector<Test>>& all() {
    static std::map<std::string, std::vector<Test>> topics;
    return topics;
  }
};

}  // namespace check
