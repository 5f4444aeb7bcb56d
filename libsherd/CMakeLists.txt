# libsherd, shared and static, and all else that a program needs to build against it.
include(CMakePackageConfigHelpers)

# The folders that the public API needs, and the system's libraries that those need.
set(pending sherd_sites sherd_host)
while(pending)
  list(POP_FRONT pending library)
  if(library MATCHES "^sherd_" AND NOT library IN_LIST folders)
    list(APPEND folders ${library})
    list(APPEND archives $<TARGET_FILE:${library}>)
    get_target_property(below ${library} LINK_LIBRARIES)
    list(APPEND pending ${below})
  endif()
endwhile()
set(needed rocksdb ${ZEROMQ_LIBRARIES} ${PROTOBUF_LIBRARIES} ${CRYPTO_LIBRARIES} ${ZSTD_LIBRARIES}
  ${ISAL_LIBRARIES} ${INIH_LIBRARIES} unistring ${CMAKE_DL_LIBS} pthread m)
set(needed_folders ${ZEROMQ_LIBRARY_DIRS} ${PROTOBUF_LIBRARY_DIRS} ${CRYPTO_LIBRARY_DIRS}
  ${ZSTD_LIBRARY_DIRS} ${ISAL_LIBRARY_DIRS} ${INIH_LIBRARY_DIRS})
cmake_path(GET ROCKSDB PARENT_PATH rocksdb_folder)
cmake_path(GET UNISTRING PARENT_PATH unistring_folder)

# Both are made of one object in which only sherd_* is global, so that a program that links the
# static library is free to have a buffer_free of its own.
add_library(library_assert OBJECT assert.c)
target_include_directories(library_assert PRIVATE ${PROJECT_SOURCE_DIR})
list(TRANSFORM public_functions PREPEND -Wl,--require-defined= OUTPUT_VARIABLE required)
add_custom_command(OUTPUT sherd.o
  COMMAND ${CMAKE_C_COMPILER} -r -nostdlib -o whole.o ${required} $<TARGET_OBJECTS:library_assert>
    -Wl,--start-group ${archives} -Wl,--end-group
  COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=sherd_* whole.o sherd.o
  DEPENDS ${folders} library_assert $<TARGET_OBJECTS:library_assert>
  VERBATIM)
add_custom_target(library_object DEPENDS sherd.o)

foreach(kind shared static)
  string(TOUPPER ${kind} type)
  add_library(library_${kind} ${type} sherd.o)
  add_dependencies(library_${kind} library_object)
  target_link_libraries(library_${kind} PRIVATE ${needed})
  target_link_directories(library_${kind} PRIVATE ${needed_folders} ${rocksdb_folder}
    ${unistring_folder})
  set_target_properties(library_${kind} PROPERTIES OUTPUT_NAME sherd LINKER_LANGUAGE C
    LIBRARY_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/lib ARCHIVE_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/lib)
endforeach()
set_target_properties(library_static PROPERTIES EXPORT_NAME sherd_static)
set_target_properties(library_shared PROPERTIES EXPORT_NAME sherd
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
  LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
target_link_options(library_shared PRIVATE LINKER:--as-needed LINKER:--no-undefined
  LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)

# The package files name no absolute path, so an installed tree can be moved.
cmake_path(RELATIVE_PATH CMAKE_INSTALL_PREFIX BASE_DIRECTORY ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig
  OUTPUT_VARIABLE prefix_from_pkgconfig)
list(JOIN needed " -l" needed_flags)
string(PREPEND needed_flags -l)
configure_file(sherd.pc.in sherd.pc @ONLY)
write_basic_package_version_file(SherdConfigVersion.cmake COMPATIBILITY SameMajorVersion)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/Sherd)
install(TARGETS library_shared library_static EXPORT Sherd INCLUDES DESTINATION include)
install(FILES ${public_headers} DESTINATION include)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/sherd.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
install(EXPORT Sherd NAMESPACE Sherd:: FILE SherdConfig.cmake DESTINATION ${package_folder})
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/SherdConfigVersion.cmake DESTINATION ${package_folder})
