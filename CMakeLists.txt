cmake_minimum_required(VERSION 3.20)
project(sherd VERSION 0.1.0 LANGUAGES C)

set(SHERD_SANITIZE "" CACHE STRING "Sanitizers to build with: address,undefined or thread")
option(SHERD_WERROR "Treat warnings as errors" OFF)
option(SHERD_TESTS "Build the tests" ON)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_C_STANDARD 17)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/bin)
# Below the build folder or the install prefix, whose bin/ holds the programs.
set(SHERD_DRIVER_FOLDER lib/sherd/drivers)

add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64 SHERD_VERSION="${PROJECT_VERSION}")
add_compile_options(
  -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion -Wformat=2 -Wundef -Wvla
  -Wstrict-prototypes -Wmissing-prototypes -Wwrite-strings -fstack-protector-strong
  -fno-semantic-interposition)
if(SHERD_WERROR)
  add_compile_options(-Werror)
endif()
if(SHERD_SANITIZE)
  add_compile_options(-fsanitize=${SHERD_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  # Instrumented code gives false alarms of these kinds. The plain build keeps them.
  add_compile_options(-Wno-maybe-uninitialized -Wno-format-truncation)
  add_link_options(-fsanitize=${SHERD_SANITIZE})
endif()

include(GNUInstallDirs)
find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(ISAL REQUIRED IMPORTED_TARGET libisal)
pkg_check_modules(CRYPTO REQUIRED IMPORTED_TARGET libcrypto>=3)
pkg_check_modules(TLS REQUIRED IMPORTED_TARGET libssl>=3)
pkg_check_modules(ZSTD REQUIRED IMPORTED_TARGET libzstd)
pkg_check_modules(PROTOBUF REQUIRED IMPORTED_TARGET libprotobuf-c)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
pkg_check_modules(CURL REQUIRED IMPORTED_TARGET libcurl)
pkg_check_modules(INIH REQUIRED IMPORTED_TARGET inih)
pkg_check_modules(ZEROMQ REQUIRED IMPORTED_TARGET libzmq)
find_library(ROCKSDB rocksdb REQUIRED)

add_subdirectory(src)
add_subdirectory(bench)
if(SHERD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
