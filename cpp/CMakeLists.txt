include(CMakePackageConfigHelpers)
include(GNUInstallDirs)
find_package(Threads REQUIRED)

add_library(wearline_core STATIC
  src/decision/budget.cpp
  src/decision/influence_diagram.cpp
  src/decision/inspection/adaptive.cpp
  src/decision/inspection/beliefs.cpp
  src/decision/inspection/forecasts.cpp
  src/decision/inspection/masses.cpp
  src/decision/inspection/policies.cpp
  src/decision/inspection/pomdp.cpp
  src/decision/inspection/present.cpp
  src/decision/inspection/rules.cpp
  src/decision/inspection/values.cpp
  src/decision/ledger.cpp
  src/decision/relevance.cpp
  src/decision/stock.cpp
  src/decision/updater.cpp
  src/ensemble/assessment.cpp
  src/ensemble/compiled_model.cpp
  src/ensemble/conditional_sampling.cpp
  src/ensemble/failure_region.cpp
  src/ensemble/importance_sample.cpp
  src/ensemble/line_bundle.cpp
  src/ensemble/line_errors.cpp
  src/ensemble/line_profile.cpp
  src/ensemble/line_sampling.cpp
  src/ensemble/noisy_forecast.cpp
  src/ensemble/results.cpp
  src/ensemble/reweighting.cpp
  src/ensemble/smoothed_quadrature.cpp
  src/ensemble/trajectories.cpp
  src/ensemble/unit_history.cpp
  src/grid/block.cpp
  src/grid/cell_integration.cpp
  src/grid/chain.cpp
  src/grid/component_link.cpp
  src/grid/drift/drift.cpp
  src/grid/drift/filter.cpp
  src/grid/drift/forecast.cpp
  src/grid/drift/layout.cpp
  src/grid/drift/marginal.cpp
  src/grid/drift/rows.cpp
  src/grid/drift/unit.cpp
  src/grid/forward_backward.cpp
  src/grid/gamma_process.cpp
  src/grid/hierarchy.cpp
  src/grid/lane_scales.cpp
  src/grid/likeliest_path.cpp
  src/grid/linked_chains.cpp
  src/grid/sweep.cpp
  src/grid/system.cpp
  src/grid/transition.cpp
  src/modeling/evaluator.cpp
  src/modeling/expression.cpp
  src/modeling/parser.cpp
  src/modeling/runge_kutta.cpp
  src/modeling/terms.cpp
  src/models/hull_girder.cpp
  src/models/transport.cpp
  src/networks/assignments.cpp
  src/networks/dynamic_network.cpp
  src/networks/elimination.cpp
  src/networks/elimination/circuit.cpp
  src/networks/elimination/contraction.cpp
  src/networks/elimination/evaluation.cpp
  src/networks/elimination/layout.cpp
  src/networks/elimination/nest.cpp
  src/networks/elimination/ordering.cpp
  src/networks/elimination/program.cpp
  src/networks/elimination/results.cpp
  src/networks/elimination/slices.cpp
  src/networks/elimination/tables.cpp
  src/networks/elimination/tensor.cpp
  src/networks/elimination/tree.cpp
  src/networks/factor.cpp
  src/networks/frontier.cpp
  src/networks/network.cpp
  src/networks/observations.cpp
  src/networks/online_filter.cpp
  src/particles/cloud.cpp
  src/particles/estimates.cpp
  src/particles/filter.cpp
  src/particles/formula.cpp
  src/particles/mover.cpp
  src/particles/network.cpp
  src/particles/resampling.cpp
  src/particles/swarm.cpp
  src/probability/gamma_quantiles.cpp
  src/probability/gaussian.cpp
  src/probability/lattice.cpp
  src/probability/line_integration.cpp
  src/probability/mixtures.cpp
  src/probability/node_quantiles.cpp
  src/probability/point_sets.cpp
  src/probability/point_summary.cpp
  src/probability/random.cpp
  src/probability/score_table.cpp
  src/probability/summary.cpp
  src/runtime/buffer.cpp
  src/runtime/checks.cpp
  src/runtime/execution.cpp
  src/runtime/machine.cpp
  src/runtime/simd.cpp)
add_library(wearline::core ALIAS wearline_core)
set_target_properties(wearline_core PROPERTIES
  EXPORT_NAME core CXX_VISIBILITY_PRESET hidden UNITY_BUILD_BATCH_SIZE 32)
target_compile_features(wearline_core PUBLIC cxx_std_20)
target_include_directories(wearline_core PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_include_directories(wearline_core PRIVATE src)
target_link_libraries(wearline_core PUBLIC Threads::Threads)

# Sources compiled once for each instruction set; src/runtime/simd.cpp chooses at run time.
function(wearline_add_kernels name width)
  add_library(wearline_${name} OBJECT src/runtime/kernels.cpp src/networks/elimination/tile.cpp)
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
    bindings/decision/decisions.cpp
    bindings/decision/inspection.cpp
    bindings/ensemble/assessment.cpp
    bindings/ensemble/conditional_sampling.cpp
    bindings/ensemble/reweighting.cpp
    bindings/grid/chain.cpp
    bindings/grid/gamma_process.cpp
    bindings/grid/hierarchy.cpp
    bindings/grid/linked_chains.cpp
    bindings/grid/system.cpp
    bindings/grid/transition.cpp
    bindings/modeling/expression.cpp
    bindings/models/hull_girder.cpp
    bindings/models/transport.cpp
    bindings/module.cpp
    bindings/networks/factor.cpp
    bindings/networks/network.cpp
    bindings/particles/particles.cpp
    bindings/probability/summary.cpp)
  set_target_properties(_core PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
  target_include_directories(_core PRIVATE bindings)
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
