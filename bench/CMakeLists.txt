# bench/search builds this. It needs none of the tests' libraries.
add_executable(bench-search search.c ../tests/support/search_rig.c ../tests/support/simulation.c)
target_include_directories(bench-search PRIVATE ../tests)
target_link_libraries(bench-search sherd_cluster)

add_executable(bench-link link.c)
target_link_libraries(bench-link sherd_base)

if(NOT SHERD_TESTS)
  set_target_properties(bench-search bench-link PROPERTIES EXCLUDE_FROM_ALL ON)
endif()

add_subdirectory(folders)
