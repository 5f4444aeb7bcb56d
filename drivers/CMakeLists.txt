# sherd_driver(NAME [LIBRARY...]) builds NAME/*.c into the driver NAME.so. It gets its own copy of
# what it uses of snapshot, chunker and base. The block API comes from the program that loads it.
function(sherd_driver name)
  file(GLOB sources CONFIGURE_DEPENDS ${name}/*.c)
  set(target driver_${name})
  set(copied sherd_snapshot sherd_chunker sherd_base)
  add_library(${target} MODULE ${sources} error_buffer.c)
  add_dependencies(${target} ${copied})
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR})
  # By file, since the targets would bring the engine with them.
  foreach(library ${copied})
    target_link_libraries(${target} PRIVATE $<TARGET_FILE:${library}>)
  endforeach()
  target_link_libraries(${target} PRIVATE Threads::Threads PkgConfig::ISAL ${UNISTRING} ${ARGN})
  target_link_options(${target} PRIVATE
    LINKER:--as-needed LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
  set_target_properties(${target} PROPERTIES PREFIX "" OUTPUT_NAME ${name}
    LIBRARY_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/${SHERD_DRIVER_FOLDER})
  install(TARGETS ${target} LIBRARY DESTINATION ${SHERD_DRIVER_FOLDER})
endfunction()

pkg_check_modules(FUSE REQUIRED IMPORTED_TARGET fuse3>=3.11)
sherd_driver(fs PkgConfig::FUSE)
sherd_driver(sample)
pkg_check_modules(HTTP REQUIRED IMPORTED_TARGET libmicrohttpd>=0.9.71)
sherd_driver(console PkgConfig::HTTP)
