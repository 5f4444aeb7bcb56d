#include "fuzz/fuzz.h"
#include "local/local_store.h"

#include "sim/link_wraps.h"
#include "sim/operator.h"

#include <fcntl.h>
#include <unistd.h>

enum {
    USES_OF_A_STORE = 300
};

WRAP(uint32_t, crc32c, (uint32_t before, const void *data, size_t size))
{
    /* Still read, so that a sanitizer sees a wrong size. */
    if (size)
        (void)((const volatile uint8_t *)data)[size - 1];
    (void)before;
    return 0;
}

void fuzz_sow_with(uint8_t first, struct slice rest)
{
    struct buffer input = {0};
    buffer_put_u8(&input, first);
    buffer_put(&input, rest.data, rest.size);
    fuzz_sow(buffer_slice(&input));
    buffer_free(&input);
}

sherd_store *fuzz_store(void)
{
    static const char folder[] = "/simulated-store";
    static sherd_store *store;
    static unsigned uses;
    if (uses++ % USES_OF_A_STORE == 0) {
        sherd_close(store);
        platter_free(&machine_of(simulation_process(stage.simulation))->files.platter);
        require(local_store_create(env_system(), folder,
                                   &(struct store_settings){.width = 4, .supernodes = 1}));
        require(operator_open(folder, NULL, NULL, 1, &store));
    }
    return store;
}

const char *fuzz_file(struct slice contents)
{
    static char path[PATH_MAX];
    require(path_join(path, stage.scratch, "input"));
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    ASSERT(fd >= 0 && write(fd, contents.data, contents.size) == (ssize_t)contents.size);
    close(fd);
    return path;
}
