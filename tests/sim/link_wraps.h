/* The linker sends the product's calls of NAME to __wrap_NAME, for each that CMakeLists.txt lists.
 * That leaves the shipping objects as they are. */
#pragma once

/* Declares both ends, and begins the definition of the wrapper. */
#define WRAP(result, name, parameters)                                                             \
    result name parameters; /* so that a change of its type is an error */                         \
    result __real_##name parameters;                                                               \
    result __wrap_##name parameters;                                                               \
    result __wrap_##name parameters
