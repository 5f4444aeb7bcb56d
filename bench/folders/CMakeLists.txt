# bench/locality builds this.
add_executable(bench-folders main.c cluster.c restores.c tree.c)
target_link_libraries(bench-folders sherd_snapshot)
if(NOT SHERD_TESTS)
  set_target_properties(bench-folders PROPERTIES EXCLUDE_FROM_ALL ON)
endif()
