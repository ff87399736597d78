# A project of its own. Configure it with -Dwearline_DIR=<what wearline.get_cmake_dir() returns>,
# or with -DCMAKE_PREFIX_PATH=<where the core was installed>.
cmake_minimum_required(VERSION 3.20)
project(wearline_examples LANGUAGES CXX)

find_package(wearline REQUIRED)
enable_testing()

function(add_example name expected)
  add_executable(${name} ${name}.cpp)
  target_link_libraries(${name} PRIVATE wearline::core)
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES PASS_REGULAR_EXPRESSION "${expected}")
endfunction()

add_example(assess "pier 1: 0.047\npier 2: 0.079\n")
add_example(diagnose "coating broken: 0.75\n")
add_example(forecast "year 12: 0.0198\n")
add_example(resample "copies: 0 2 6\n")
