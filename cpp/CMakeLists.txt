include(CMakePackageConfigHelpers)
include(GNUInstallDirs)
find_package(Threads REQUIRED)

add_library(wearline_core STATIC
  src/assignments.cpp
  src/block.cpp
  src/buffer.cpp
  src/cell_integration.cpp
  src/chain.cpp
  src/checks.cpp
  src/conditional_sampling.cpp
  src/decisions/budget.cpp
  src/decisions/ledger.cpp
  src/decisions/relevance.cpp
  src/decisions/updater.cpp
  src/dynamic_network.cpp
  src/elimination.cpp
  src/elimination/circuit.cpp
  src/elimination/contraction.cpp
  src/elimination/evaluation.cpp
  src/elimination/layout.cpp
  src/elimination/nest.cpp
  src/elimination/ordering.cpp
  src/elimination/program.cpp
  src/elimination/results.cpp
  src/elimination/slices.cpp
  src/elimination/tables.cpp
  src/elimination/tensor.cpp
  src/elimination/tree.cpp
  src/execution.cpp
  src/factor.cpp
  src/formula.cpp
  src/forward_backward.cpp
  src/frontier.cpp
  src/hull_girder.cpp
  src/influence_diagram.cpp
  src/inspection/adaptive.cpp
  src/inspection/outlook.cpp
  src/inspection/policies.cpp
  src/inspection/values.cpp
  src/lane_scales.cpp
  src/likeliest_path.cpp
  src/line_integration.cpp
  src/machine.cpp
  src/mixtures.cpp
  src/network.cpp
  src/node_quantiles.cpp
  src/observations.cpp
  src/online_filter.cpp
  src/particles/cloud.cpp
  src/particles/estimates.cpp
  src/particles/filter.cpp
  src/particles/mover.cpp
  src/particles/network.cpp
  src/particles/swarm.cpp
  src/point_sets.cpp
  src/point_summary.cpp
  src/random.cpp
  src/resampling.cpp
  src/simd.cpp
  src/stock.cpp
  src/summary.cpp
  src/sweep.cpp
  src/system.cpp
  src/transition.cpp
  src/transport.cpp)
add_library(wearline::core ALIAS wearline_core)
set_target_properties(wearline_core PROPERTIES
  EXPORT_NAME core CXX_VISIBILITY_PRESET hidden UNITY_BUILD_BATCH_SIZE 32)
target_compile_features(wearline_core PUBLIC cxx_std_20)
target_include_directories(wearline_core PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_include_directories(wearline_core PRIVATE src)
target_link_libraries(wearline_core PUBLIC Threads::Threads)

# Sources compiled once for each instruction set; src/simd.cpp chooses at run time.
function(wearline_add_kernels name width)
  add_library(wearline_${name} OBJECT src/kernels.cpp src/elimination/tile.cpp)
  target_include_directories(wearline_${name} PRIVATE src)
  set_target_properties(wearline_${name} PROPERTIES CXX_VISIBILITY_PRESET hidden UNITY_BUILD OFF)
  target_compile_definitions(wearline_${name} PRIVATE
    WEARLINE_KERNELS=${name}_kernels WEARLINE_TILE=${name}_tile WEARLINE_VECTOR_WIDTH=${width})
  target_compile_options(wearline_${name} PRIVATE -ffp-contract=fast -fno-math-errno ${ARGN})
  target_sources(wearline_core PRIVATE $<TARGET_OBJECTS:wearline_${name}>)
endfunction()

wearline_add_kernels(baseline 2)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  wearline_add_kernels(avx2 4 -mavx2 -mfma)
  wearline_add_kernels(avx512 8 -mavx512f -mfma)
  target_compile_definitions(wearline_core PRIVATE WEARLINE_X86_KERNELS)
endif()

if(WEARLINE_PYTHON)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  pybind11_add_module(_core NO_EXTRAS
    bindings/chain.cpp
    bindings/decisions.cpp
    bindings/factor.cpp
    bindings/hull_girder.cpp
    bindings/inspection.cpp
    bindings/module.cpp
    bindings/network.cpp
    bindings/particles.cpp
    bindings/summary.cpp
    bindings/system.cpp
    bindings/transition.cpp
    bindings/transport.cpp)
  set_target_properties(_core PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
  target_link_libraries(_core PRIVATE wearline::core)
  # They only convert, so they are built to compile quickly.
  target_compile_options(_core PRIVATE -O1)
  install(TARGETS _core DESTINATION .)
endif()

set(config_directory ${CMAKE_INSTALL_LIBDIR}/cmake/wearline)
write_basic_package_version_file(wearlineConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(TARGETS wearline_core EXPORT wearlineTargets)
install(DIRECTORY include/wearline TYPE INCLUDE)
install(EXPORT wearlineTargets NAMESPACE wearline:: DESTINATION ${config_directory})
install(FILES wearlineConfig.cmake ${CMAKE_CURRENT_BINARY_DIR}/wearlineConfigVersion.cmake
  DESTINATION ${config_directory})
