// Words the messages of failed checks.
#include "runtime/checks.hpp"

#include <array>
#include <sstream>

namespace wearline::detail {

std::string joined(std::initializer_list<Word> words) {
  std::ostringstream stream;
  stream.precision(10);
  for (const Word& word : words) {
    switch (word.kind) {
      case Word::Kind::text:
        stream << word.text;
        break;
      case Word::Kind::real:
        stream << word.real;
        break;
      case Word::Kind::whole:
        stream << static_cast<std::int64_t>(word.bits);
        break;
      case Word::Kind::natural:
        stream << word.bits;
        break;
    }
  }
  return stream.str();
}

void refuse(std::initializer_list<Word> words) { throw InputError(joined(words)); }

std::string readable_bytes(double bytes) {
  constexpr std::array units{"bytes", "kB", "MB", "GB", "TB", "PB", "EB"};
  std::size_t unit = 0;
  for (; bytes >= 1000 && unit + 1 < units.size(); ++unit) {
    bytes /= 1000;
  }
  return text(std::round(bytes * 10) / 10, " ", units.at(unit));
}

}  // namespace wearline::detail
