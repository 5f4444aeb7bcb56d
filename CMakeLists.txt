cmake_minimum_required(VERSION 3.20)
project(sherd VERSION 0.1.0 LANGUAGES C)

set(SHERD_SANITIZE "" CACHE STRING "Sanitizers to build with: address,undefined or thread")
option(SHERD_WERROR "Treat warnings as errors" OFF)
option(SHERD_TESTS "Build the tests, which need more packages" OFF)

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
find_library(UNISTRING unistring REQUIRED)

# Each source folder is one static library, sherd_FOLDER, of its own files and its sub-folders'.
# A file named *main.c belongs to a program.
function(sherd_folder folder)
  cmake_path(GET folder FILENAME name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*.c)
  list(FILTER sources EXCLUDE REGEX "main\\.c$")
  add_library(sherd_${name} STATIC ${sources})
  add_dependencies(sherd_${name} messages)
  target_include_directories(sherd_${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(sherd_${name} PUBLIC ${ARGN})
endfunction()

sherd_folder(base Threads::Threads PkgConfig::ISAL PkgConfig::INIH ${UNISTRING})
sherd_folder(chunker sherd_base)
sherd_folder(ec sherd_base)
sherd_folder(format sherd_ec sherd_cluster PkgConfig::CRYPTO PkgConfig::ZSTD ${UNISTRING})
sherd_folder(proto sherd_format PkgConfig::PROTOBUF)
sherd_folder(cluster sherd_proto PkgConfig::ZEROMQ PkgConfig::CURL PkgConfig::TLS PkgConfig::JANSSON)
sherd_folder(gc sherd_cluster)
sherd_folder(storaged sherd_gc ${ROCKSDB})
sherd_folder(proxyd sherd_storaged)
sherd_folder(client sherd_local)
sherd_folder(local sherd_client sherd_proxyd sherd_storaged)
sherd_folder(snapshot sherd_local sherd_chunker ${UNISTRING})
sherd_folder(sites sherd_snapshot)
sherd_folder(drivers/host sherd_local ${CMAKE_DL_LIBS})
sherd_folder(daemons sherd_sites sherd_host)
sherd_folder(cli sherd_sites sherd_host PkgConfig::JANSSON)

find_program(PROTOC_C protoc-c REQUIRED)
set(generated ${CMAKE_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated})
file(GLOB protos CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} proto/*.proto)
foreach(proto ${protos})
  string(REGEX REPLACE "\\.proto$" ".pb-c" stem ${generated}/${proto})
  add_custom_command(OUTPUT ${stem}.c ${stem}.h
    COMMAND ${PROTOC_C} --c_out=${generated} ${proto}
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
    DEPENDS ${protos})
  list(APPEND generated_sources ${stem}.c)
endforeach()
add_custom_target(messages DEPENDS ${generated_sources})
target_sources(sherd_proto PRIVATE ${generated_sources})
target_include_directories(sherd_proto SYSTEM PUBLIC ${generated})

set_source_files_properties(drivers/host/loader.c PROPERTIES
  COMPILE_DEFINITIONS SHERD_DRIVER_FOLDER="${SHERD_DRIVER_FOLDER}")

# Linking sherd_api brings in every function that the public headers declare, and offers it to
# drivers.
file(GLOB public_headers CONFIGURE_DEPENDS client/include/*.h)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${public_headers})
foreach(header ${public_headers})
  file(READ ${header} text)
  string(REGEX MATCHALL "sherd_[a-z0-9_]+\\(" functions "${text}")
  list(APPEND public_functions ${functions})
endforeach()
list(TRANSFORM public_functions REPLACE "\\(" "")
list(TRANSFORM public_functions PREPEND LINKER:--require-defined= OUTPUT_VARIABLE required)
add_library(sherd_api INTERFACE)
target_link_libraries(sherd_api INTERFACE sherd_sites sherd_host)
target_link_options(sherd_api INTERFACE LINKER:--export-dynamic-symbol=sherd_* ${required})

add_subdirectory(drivers)
add_subdirectory(libsherd)

add_executable(sherd cli/main.c)
target_link_libraries(sherd sherd_cli sherd_api)
foreach(daemon storaged proxyd)
  add_executable(sherd-${daemon} daemons/${daemon}_main.c)
  target_link_libraries(sherd-${daemon} sherd_daemons sherd_api)
endforeach()
install(TARGETS sherd sherd-storaged sherd-proxyd RUNTIME DESTINATION bin)

add_subdirectory(deploy)
add_subdirectory(bench)
if(SHERD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
