set(topics
  decision/decisions
  decision/inspection
  ensemble/assessment
  ensemble/conditional_sampling
  ensemble/reweighting
  grid/cell_integration
  grid/drift
  grid/forward_backward
  grid/gamma_process
  grid/hierarchy
  grid/linked_chains
  grid/system
  modeling/expression
  models/hull_girder
  models/transport
  networks/elimination
  networks/factor
  networks/frontier
  particles/particles
  probability/summary
  runtime/execution)
list(TRANSFORM topics APPEND .cpp OUTPUT_VARIABLE sources)
add_executable(wearline_tests main.cpp ${sources})
set_target_properties(wearline_tests PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
target_include_directories(wearline_tests PRIVATE .)
target_link_libraries(wearline_tests PRIVATE wearline::core)
foreach(topic ${topics})
  add_test(NAME ${topic} COMMAND wearline_tests ${topic})
endforeach()

# The examples are a project of their own, which finds the installed core.
set(prefix ${CMAKE_CURRENT_BINARY_DIR}/prefix)
add_test(NAME install COMMAND ${CMAKE_COMMAND} --install ${PROJECT_BINARY_DIR} --prefix ${prefix})
add_test(NAME examples COMMAND ${CMAKE_CTEST_COMMAND}
  --build-and-test ${PROJECT_SOURCE_DIR}/cpp/examples ${CMAKE_CURRENT_BINARY_DIR}/examples
  --build-generator ${CMAKE_GENERATOR}
  --build-options -DCMAKE_PREFIX_PATH=${prefix} -DCMAKE_CXX_COMPILER=${CMAKE_CXX_COMPILER}
    "-DCMAKE_CXX_FLAGS=$<$<BOOL:${WEARLINE_SANITIZE}>:-fsanitize=address,undefined>"
  --test-command ${CMAKE_CTEST_COMMAND} --output-on-failure --no-tests=error)
set_tests_properties(install PROPERTIES FIXTURES_SETUP installed)
set_tests_properties(examples PROPERTIES FIXTURES_REQUIRED installed)
