# Sherd's own drivers share base, chunker and snapshot through one internal library. The block API
# comes from the program that loads them. The programs do not link this library: it is loaded only
# with a driver that needs it, in that driver's scope, so no other driver sees its symbols.
set(internal_folders sherd_base sherd_chunker sherd_snapshot)
set(left_out "/(base/error_buffer|base/process/[^/]*|snapshot/public/[^/]*)[.]c[.]o")
add_library(driver_error_buffer OBJECT error_buffer.c)
target_include_directories(driver_error_buffer PRIVATE ${PROJECT_SOURCE_DIR})
set(internal_objects $<TARGET_OBJECTS:driver_error_buffer>)
foreach(folder ${internal_folders})
  list(APPEND internal_objects "$<FILTER:$<TARGET_OBJECTS:${folder}>,EXCLUDE,${left_out}>")
endforeach()

# The loader looks for a driver's symbols in the program's libraries first, and some of those have
# our names: libcom_err has an error_message. So both sides get the prefix sherd_internal_.
add_custom_command(OUTPUT prefixes.txt
  COMMAND ${CMAKE_NM} --extern-only --defined-only "${internal_objects}" > symbols.txt
  COMMAND sed -n -E "s/.* [BDRT] ([a-z].*)/\\1 sherd_internal_\\1/p" symbols.txt > prefixes.txt
  DEPENDS ${internal_folders} driver_error_buffer "${internal_objects}"
  COMMAND_EXPAND_LISTS VERBATIM)
add_custom_target(driver_prefixes DEPENDS prefixes.txt)

# add_prefixed_library(TARGET TYPE OBJECTS) links the objects, with that prefix put in.
function(add_prefixed_library target type objects)
  add_custom_command(OUTPUT ${target}.o
    COMMAND ${CMAKE_C_COMPILER} -r -nostdlib -o ${target}.whole.o "${objects}"
    COMMAND ${CMAKE_OBJCOPY} --redefine-syms=prefixes.txt ${target}.whole.o ${target}.o
    DEPENDS driver_prefixes prefixes.txt "${objects}"
    COMMAND_EXPAND_LISTS VERBATIM)
  add_library(${target} ${type} ${target}.o)
  set_target_properties(${target} PROPERTIES LINKER_LANGUAGE C)
  target_link_options(${target} PRIVATE LINKER:--as-needed)
endfunction()

cmake_path(GET SHERD_DRIVER_FOLDER PARENT_PATH library_folder)
configure_file(internal.map.in internal.map)
add_prefixed_library(driver_support SHARED "${internal_objects}")
target_link_libraries(driver_support PUBLIC Threads::Threads
  PRIVATE PkgConfig::CRYPTO PkgConfig::ISAL PkgConfig::INIH ${UNISTRING})
target_link_options(driver_support PRIVATE
  LINKER:-Bsymbolic LINKER:--version-script=${CMAKE_CURRENT_BINARY_DIR}/internal.map)
set_target_properties(driver_support PROPERTIES OUTPUT_NAME sherd-internal
  LIBRARY_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/${library_folder})
install(TARGETS driver_support LIBRARY DESTINATION ${library_folder})

# sherd_driver(NAME [LIBRARY...]) builds NAME/*.c into the driver NAME.so.
function(sherd_driver name)
  file(GLOB sources CONFIGURE_DEPENDS ${name}/*.c)
  set(target driver_${name})
  add_library(${target}_objects OBJECT ${sources})
  target_include_directories(${target}_objects PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_libraries(${target}_objects PRIVATE ${ARGN})
  add_prefixed_library(${target} MODULE $<TARGET_OBJECTS:${target}_objects>)
  add_dependencies(${target} ${target}_objects)
  target_link_libraries(${target} PRIVATE driver_support ${ARGN})
  target_link_options(${target} PRIVATE
    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
  # The first path lets an installed tree move. The second serves a driver that was copied or linked
  # into another driver folder.
  set_target_properties(${target} PROPERTIES PREFIX "" OUTPUT_NAME ${name}
    INSTALL_RPATH "$ORIGIN/..;${CMAKE_INSTALL_PREFIX}/${library_folder}"
    LIBRARY_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/${SHERD_DRIVER_FOLDER})
  install(TARGETS ${target} LIBRARY DESTINATION ${SHERD_DRIVER_FOLDER})
endfunction()

pkg_check_modules(FUSE REQUIRED IMPORTED_TARGET fuse3>=3.11)
sherd_driver(fs PkgConfig::FUSE)
sherd_driver(sample)
pkg_check_modules(HTTP REQUIRED IMPORTED_TARGET libmicrohttpd>=0.9.71)
sherd_driver(console PkgConfig::HTTP PkgConfig::SYSTEMD)
