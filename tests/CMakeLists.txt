pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

file(GLOB support CONFIGURE_DEPENDS support/*.c)
add_library(test_support STATIC ${support})
target_include_directories(test_support PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(test_support PUBLIC sherd_local PkgConfig::CMOCKA)

# A sanitizer's report must not pass for one of the exit codes that tests expect.
set(environment
  "PATH=${CMAKE_BINARY_DIR}/bin:$ENV{PATH}"
  "CC=${CMAKE_C_COMPILER}"
  "SHERD_SANITIZE=${SHERD_SANITIZE}"
  "ASAN_OPTIONS=exitcode=99"
  "LSAN_OPTIONS=print_suppressions=0:suppressions='${CMAKE_CURRENT_SOURCE_DIR}/lsan.supp'"
  "UBSAN_OPTIONS=exitcode=99:print_stacktrace=1"
  "TSAN_OPTIONS=exitcode=99:halt_on_error=1:suppressions='${CMAKE_CURRENT_SOURCE_DIR}/tsan.supp'")

# Syncs are most of a test's time. Only the scripts of a plain build use a real disk, and not those
# about clusters and sites, which add nothing to how a disk is used.
set(SHERD_TEST_MEMORY "" CACHE PATH "A folder in memory, for the tests' files")
set(program_environment ${environment})
if(SHERD_TEST_MEMORY)
  list(APPEND program_environment "TMPDIR=${SHERD_TEST_MEMORY}")
endif()
if(SHERD_SANITIZE)
  set(environment ${program_environment})
endif()

# Their threads are simulated, and a machine that is switched off frees nothing.
function(add_simulated_test name)
  add_test(NAME ${name} COMMAND ${ARGN})
  set_tests_properties(${name} PROPERTIES TIMEOUT 600
    ENVIRONMENT "${program_environment};LSAN_OPTIONS=leak_check_at_exit=0")
endfunction()
if(NOT SHERD_SANITIZE STREQUAL "thread")
  add_subdirectory(sim)
  add_subdirectory(fuzz)
endif()

# A test is named FOLDER_NAME after its file, [unit/|e2e/]FOLDER/.../NAME_test.c or .sh.
function(name_test file)
  string(REGEX MATCH "^(unit/|e2e/)?([a-z]+)/(.*/)?(.*)_test\\." _ ${file})
  set(folder ${CMAKE_MATCH_2} PARENT_SCOPE)
  set(name ${CMAKE_MATCH_2}_${CMAKE_MATCH_4} PARENT_SCOPE)
endfunction()

# Tests labelled "threads" also run under ThreadSanitizer. These folders start no thread.
set(unthreaded_folders format chunker cli ec proto)

# The C tests are cmocka programs.
file(GLOB_RECURSE programs CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *_test.c)
foreach(source ${programs})
  name_test(${source})
  add_executable(${name} ${source})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  target_link_libraries(${name} test_support sherd_cli)
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES TIMEOUT 600 ENVIRONMENT "${program_environment}")
  if(NOT folder IN_LIST unthreaded_folders)
    set_tests_properties(${name} PROPERTIES LABELS threads)
  endif()
endforeach()

# The scripts drive the built programs, which they find on PATH. A line "# label: threads" in a
# script gives it that label.
file(GLOB_RECURSE scripts CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *_test.sh)
foreach(script ${scripts})
  name_test(${script})
  add_test(NAME ${name} COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/${script})
  set_tests_properties(${name} PROPERTIES TIMEOUT 600 ENVIRONMENT "${environment}")
  if(folder MATCHES "^(cluster|sites)$")
    set_tests_properties(${name} PROPERTIES ENVIRONMENT "${program_environment}")
  endif()
  file(STRINGS ${script} threaded REGEX "^# label: threads$")
  if(threaded)
    set_tests_properties(${name} PROPERTIES LABELS threads)
  endif()
endforeach()

target_sources(snapshot_fork PRIVATE ${PROJECT_SOURCE_DIR}/drivers/fs/history.c)
file(GLOB volume CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/drivers/fs/*.c)
list(FILTER volume EXCLUDE REGEX "/(changes|driver|mount|reads)\\.c$")
target_sources(drivers_volume PRIVATE ${volume})
target_link_libraries(drivers_driver_host sherd_daemons sherd_api)
add_dependencies(drivers_driver_host driver_sample)

# The scripts build these against an installed Sherd. Here they get our warnings and clang-tidy.
file(GLOB outsiders CONFIGURE_DEPENDS e2e/library/*.c ${PROJECT_SOURCE_DIR}/examples/*.c)
add_library(outsiders OBJECT ${outsiders})
target_include_directories(outsiders PRIVATE ${PROJECT_SOURCE_DIR}/client/include)

# The soak runs everything under the sanitizers. The usual run has no time for these, whose code
# other tests take through them.
option(SHERD_TEST_EVERYTHING "Leave no test out of a sanitized build" OFF)
if(SHERD_SANITIZE AND NOT SHERD_TEST_EVERYTHING)
  set_tests_properties(engine_power engine_heal_power cli_crash cli_delete cli_disks cli_heal
    cli_passphrase cli_usage cluster_clients cluster_grow cluster_heal cluster_kill cluster_outage
    cluster_partition cluster_pause cluster_sharing cluster_trial scripts_includes scripts_targets
    cluster_locality sites_random engine_heal cluster_delete cluster_search docs_guides
    cli_sources cli_file_systems drivers_fs_damage drivers_fs_outage engine_site_history
    cli_margin engine_round_trips
    PROPERTIES DISABLED ON)
  if(SHERD_SANITIZE STREQUAL "thread")
    set_tests_properties(engine_damage engine_overflow engine_regions engine_tail_recovery cli_streams
      sites_evict snapshot_root snapshot_tar cli_bad_disks sites_sync cli_restore_target
      PROPERTIES DISABLED ON)
  endif()
elseif(SHERD_SANITIZE)
  set_tests_properties(engine_site_history PROPERTIES TIMEOUT 3600)
endif()

# Other tests run the same threads, without opening a store a thousand times.
set_tests_properties(engine_power engine_heal_power PROPERTIES LABELS "")

# Their threads are simulated, on one real one.
set_tests_properties(cluster_members cluster_flooding PROPERTIES LABELS "")

# They add no thread to those of the other snapshot tests.
set_tests_properties(snapshot_fork snapshot_merge snapshot_detached drivers_volume
  PROPERTIES LABELS "")

# The longest start first, so that none is left to run alone at the end.
set_tests_properties(engine_power cluster_kill cluster_outage cluster_partition cluster_pause
  cluster_clients cluster_sharing cluster_delete cluster_grow cluster_heal engine_heal engine_collect
  engine_blocks engine_site_history cluster_network cluster_status engine_round_trips docs_guides
  cluster_bad_disks cli_bad_disks PROPERTIES COST 1000)

add_executable(random-operations e2e/drivers/random_operations.c)
