# The shipping code on simulated machines. link_wraps.h says what is wrapped, and why.
file(GLOB harness CONFIGURE_DEPENDS *.c)
list(FILTER harness EXCLUDE REGEX "(main|_test)\\.c$")
# A volume without its mount.
file(GLOB volume CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/drivers/fs/*.c)
list(FILTER volume EXCLUDE REGEX "/(changes|driver|mount|reads)\\.c$")

add_library(sim_harness OBJECT ${harness} ${volume})
target_link_libraries(sim_harness PUBLIC test_support sherd_daemons)
set(wrapped env_system malloc calloc realloc strdup
  rocksdb_open rocksdb_close rocksdb_destroy_db rocksdb_write rocksdb_get_pinned
  rocksdb_property_int
  disk_append disk_fetch disk_install container_release recover_tail gc_revive
  chain_end_overflow)
list(TRANSFORM wrapped PREPEND LINKER:--wrap=)
target_link_options(sim_harness INTERFACE ${wrapped})

foreach(program simulate interrupt simulate_scale)
  add_executable(${program} ${program}_main.c)
  target_link_libraries(${program} sim_harness)
endforeach()
target_link_options(simulate_scale PRIVATE LINKER:--wrap=rpc_serve LINKER:--wrap=index_get_ranges)

add_executable(sim_conformance ../unit/cluster/net/conformance_test.c)
target_compile_definitions(sim_conformance PRIVATE SIMULATED)
target_link_libraries(sim_conformance sim_harness)
set_target_properties(sim_conformance PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
add_simulated_test(sim_conformance sim_conformance)

# A few of each. docs/internals/testing.md has the commands for all.
add_simulated_test(sim_replay bash ${CMAKE_CURRENT_SOURCE_DIR}/replay.sh)
if(SHERD_SANITIZE)
  add_simulated_test(sim_seeds simulate 1 2)
  add_simulated_test(sim_memory interrupt memory all 199)
  set_tests_properties(sim_replay PROPERTIES DISABLED ON)
else()
  add_simulated_test(sim_seeds simulate 1 16)
  # Each found a fault that no other test reaches. A change of timing gives a seed another history.
  foreach(seed 51 191 205 213 1044 1140 1635 1768 1915 4662 6185 6591 9080 9458 9786)
    add_simulated_test(sim_seed_${seed} simulate ${seed} ${seed})
  endforeach()
  add_simulated_test(sim_scale simulate_scale)
  add_simulated_test(sim_power interrupt power all 83)
  add_simulated_test(sim_disk interrupt disk all 97)
  add_simulated_test(sim_disk_recover interrupt disk recover)
  add_simulated_test(sim_file interrupt file backup)
endif()
