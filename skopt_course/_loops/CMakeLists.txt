# Builds the inner loops: one extension module for each instruction set. `levels.py` picks one.

cmake_minimum_required(VERSION 3.20...4.1)
project(skopt_course_loops LANGUAGES CXX)

option(LOOPS_TEST_LEVELS "Also build the two levels that only the tests use" OFF)
option(LOOPS_STRICT "Treat the compiler's warnings as errors" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
if(NOT nanobind_DIR)
  # A search would find the user's own nanobind, of any version, before the one that pip fetched.
  execute_process(
    COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
    OUTPUT_VARIABLE nanobind_DIR OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
endif()
find_package(nanobind CONFIG REQUIRED)

set(sources
    bindings/clustering.cpp
    bindings/kernels.cpp
    bindings/linear.cpp
    bindings/module.cpp
    bindings/pareto.cpp
    bindings/smo.cpp
)

if(MSVC)
  set(options /utf-8 /openmp:experimental)
  set(avx2 /arch:AVX2)
  set(avx512 /arch:AVX512)
else()
  # Multiplications and additions may fuse, and a sum under `#pragma omp simd` may be reordered.
  # NaN and infinity keep their meaning, so -ffast-math must never be added.
  set(options -ffp-contract=fast -fno-math-errno -fno-trapping-math -fopenmp-simd)
  set(avx2 -mavx2 -mfma -mbmi -mbmi2)
  set(avx512 ${avx2} -mavx512f -mavx512dq -mavx512cd -mavx512bw -mavx512vl)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # The order of a sum must not depend on the address at which an array happens to start.
    list(APPEND options --param=vect-max-peeling-for-alignment=0)
  endif()
  if(LOOPS_STRICT)
    list(APPEND options -Wall -Wextra -Wshadow -Werror)
    if(CMAKE_CXX_COMPILER_ID MATCHES "Clang")
      # Without -ffast-math, Clang leaves the maximum in `price_rows` scalar, and warns of that.
      list(APPEND options -Wno-error=pass-failed)
    endif()
  endif()
endif()

set(destination skopt_course/_loops)
if(SKBUILD_STATE STREQUAL "editable")
  # The modules go beside their sources, and a .pth file puts the checkout on the path. An import
  # hook, the default, would also hide any other checkout in which this Python is started.
  set(destination ${CMAKE_CURRENT_SOURCE_DIR})
  cmake_path(SET checkout NORMALIZE ${CMAKE_CURRENT_SOURCE_DIR}/../..)
  file(WRITE ${CMAKE_BINARY_DIR}/skopt_course.pth "${checkout}\n")
  install(FILES ${CMAKE_BINARY_DIR}/skopt_course.pth DESTINATION .)
  # A level that this build leaves out must not stay behind with older code.
  file(GLOB old_modules ${destination}/_*${NB_SUFFIX})
  foreach(module IN LISTS old_modules)
    install(CODE "file(REMOVE [[${module}]])")
  endforeach()
endif()

function(add_module name)
  # Modules of one domain share the first one's translator of exceptions. That fails where each
  # holds its own copy of the C++ library, as with Zig.
  nanobind_add_module(
    ${name} NB_DOMAIN skopt_course${name} NOMINSIZE FREE_THREADED NB_SUPPRESS_WARNINGS ${ARGN})
  target_include_directories(${name} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
  target_compile_options(${name} PRIVATE ${options})
  install(TARGETS ${name} LIBRARY DESTINATION ${destination})
endfunction()

# The arguments after the level's name are its options for the compiler.
function(add_level level)
  add_module(_${level} ${sources})
  target_compile_definitions(_${level} PRIVATE LOOPS_MODULE=_${level})
  target_compile_options(_${level} PRIVATE ${ARGN})
endfunction()

include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !(defined(__x86_64__) || defined(_M_X64)) || defined(_M_ARM64EC)
  #error
  #endif
  int main() {}" IS_X86_64)

add_level(baseline)
if(IS_X86_64)
  add_module(_processor bindings/processor.cpp)
  add_level(avx2 ${avx2})
  add_level(avx512 ${avx512})
endif()
if(LOOPS_TEST_LEVELS)
  add_level(portable -DLOOPS_PORTABLE=)
  add_level(wide -DLOOPS_WIDE)
endif()

# nanobind's own library compiles in half the time as one file.
get_target_property(nanobind_library _baseline LINK_LIBRARIES)
set_target_properties(${nanobind_library} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
