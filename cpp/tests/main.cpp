// Runs the tests of the topic that is named.
#include <exception>
#include <iostream>

#include "check.hpp"

int main(int count, char** arguments) try {
  int failures = 0;
  for (const check::Test test : check::Topic::all().at(count == 2 ? arguments[1] : "")) {
    try {
      test();
    } catch (const std::exception& error) {
      std::cerr << error.what() << '\n';
      ++failures;
    }
  }
  return failures;
} catch (const std::exception&) {
  std::cerr << "name a topic\n";
  return 1;
}
