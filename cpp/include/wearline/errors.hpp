// The exceptions that the core throws.
#pragma once

#include <stdexcept>

namespace wearline {

/// A shape, sign or value that the computation cannot take.
class InputError : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// A job refused from its plan, before it allocated. The message gives its size.
class TooLargeError : public std::length_error {
 public:
  using std::length_error::length_error;
};

}  // namespace wearline
