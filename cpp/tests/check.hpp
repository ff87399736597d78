// The little that the C++ tests need to report a failure.
#pragma once

#include <cmath>
#include <exception>
#include <initializer_list>
#include <iostream>
#include <source_location>
#include <stdexcept>
#include <string>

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

template <typename Error, typename Action>
void throws(const Action& action, Place place = Place::current()) {
  try {
    action();
  } catch (const Error&) {
    return;
  }
  that(false, "nothing was thrown", place);
}

inline int run(std::initializer_list<void (*)()> tests) noexcept {
  int failures = 0;
  for (const auto test : tests) {
    try {
      test();
    } catch (const std::exception& error) {
      std::cerr << error.what() << '\n';
      ++failures;
    }
  }
  return failures;
}

}  // namespace check
