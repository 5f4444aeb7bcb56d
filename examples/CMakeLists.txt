# A project of its own, built against an installed Sherd:
#   cmake -S examples -B build/examples -DCMAKE_PREFIX_PATH=PREFIX && cmake --build build/examples
cmake_minimum_required(VERSION 3.20)
project(sherd_examples LANGUAGES C)

find_package(Sherd 0.1 REQUIRED)

add_executable(backup backup.c)
target_link_libraries(backup Sherd::sherd)

add_executable(dag dag.c)
target_link_libraries(dag Sherd::sherd_static)
