# Each folder is one static library, sherd_FOLDER. A file named *main.c belongs to a program.
function(sherd_folder name)
  file(GLOB sources CONFIGURE_DEPENDS ${name}/*.c)
  list(FILTER sources EXCLUDE REGEX "main\\.c$")
  if(sources)
    add_library(sherd_${name} STATIC ${sources})
    set(scope PUBLIC)
  else()
    add_library(sherd_${name} INTERFACE)
    set(scope INTERFACE)
  endif()
  target_include_directories(sherd_${name} ${scope} ${CMAKE_CURRENT_SOURCE_DIR})
  target_link_libraries(sherd_${name} ${scope} ${ARGN})
endfunction()

sherd_folder(base Threads::Threads PkgConfig::ISAL PkgConfig::INIH)
sherd_folder(block sherd_base PkgConfig::CRYPTO PkgConfig::ZSTD ${UNISTRING})
sherd_folder(chunker sherd_base)
sherd_folder(ec sherd_base)
sherd_folder(proto sherd_base PkgConfig::PROTOBUF)
sherd_folder(overlay sherd_block sherd_proto
  PkgConfig::ZEROMQ PkgConfig::CURL PkgConfig::TLS PkgConfig::JANSSON)
sherd_folder(gc sherd_block sherd_proto)
sherd_folder(storaged sherd_overlay sherd_gc sherd_ec ${ROCKSDB})
sherd_folder(proxyd sherd_storaged)
sherd_folder(client sherd_proxyd ${CMAKE_DL_LIBS})
sherd_folder(snapshot sherd_client sherd_chunker ${UNISTRING})
sherd_folder(sites sherd_snapshot)
sherd_folder(daemons sherd_sites)
sherd_folder(cli sherd_sites PkgConfig::JANSSON)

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
  target_sources(sherd_proto PRIVATE ${stem}.c)
endforeach()
target_include_directories(sherd_proto SYSTEM PUBLIC ${generated})

set_source_files_properties(client/driver.c PROPERTIES
  COMPILE_DEFINITIONS SHERD_DRIVER_FOLDER="${SHERD_DRIVER_FOLDER}")

# Linking sherd_api brings in every function that the public headers declare, and offers it to
# drivers.
file(GLOB public_headers CONFIGURE_DEPENDS */sherd*.h)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${public_headers})
foreach(header ${public_headers})
  file(READ ${header} text)
  string(REGEX MATCHALL "sherd_[a-z0-9_]+\\(" functions "${text}")
  list(APPEND public_functions ${functions})
endforeach()
list(TRANSFORM public_functions REPLACE "\\(" "")
list(TRANSFORM public_functions PREPEND LINKER:--require-defined= OUTPUT_VARIABLE required)
add_library(sherd_api INTERFACE)
target_link_libraries(sherd_api INTERFACE sherd_sites)
target_link_options(sherd_api INTERFACE LINKER:--export-dynamic-symbol=sherd_* ${required})

add_subdirectory(drivers)
add_subdirectory(library)

add_executable(sherd cli/main.c)
target_link_libraries(sherd sherd_cli sherd_api)
foreach(daemon storaged proxyd)
  add_executable(sherd-${daemon} daemons/${daemon}_main.c)
  target_link_libraries(sherd-${daemon} sherd_daemons sherd_api)
endforeach()
install(TARGETS sherd sherd-storaged sherd-proxyd RUNTIME DESTINATION bin)
