# bench/search builds this. It needs none of the tests' libraries.
add_executable(bench-search search.c ../tests/support/search_rig.c ../tests/support/simulation.c)
target_include_directories(bench-search PRIVATE ../tests)
target_link_libraries(bench-search sherd_cluster)

add_executable(bench-link link.c)
target_link_libraries(bench-link sherd_base)

add_library(bench-slow-disk MODULE slow_disk.c)
target_include_directories(bench-slow-disk PRIVATE ${PROJECT_SOURCE_DIR})
set_target_properties(bench-slow-disk PROPERTIES PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/bin)

if(NOT SHERD_TESTS)
  set_target_properties(bench-search bench-link bench-slow-disk PROPERTIES EXCLUDE_FROM_ALL ON)
endif()

add_subdirectory(folders)
