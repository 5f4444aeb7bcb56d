/* Compressed blocks, deltas and tar streams. What goes in must come out. */
#include "fuzz/fuzz.h"

#include "base/text/text.h"
#include "format/block/compress.h"
#include "fuzz/archive.h"
#include "snapshot/restore/restore.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum parser {
    UNPACK,
    DELTA,
    TAR,
    PARSERS
};

static struct packer *packer;

static status unpack(struct packed packed, const struct slice *expected)
{
    size_t size;
    struct slice data;
    TRY(packed_space(&packed, &size));
    uint8_t *space = malloc(MAX(size, 1));
    status code = packer_unpack(packer, &packed, space, &data);
    ASSERT(code != OK || !expected || slice_compare(data, *expected) == 0);
    free(space);
    return code;
}

static void round_trip_delta(struct slice base, struct slice data, bool sows)
{
    size_t room = data.size + 1000, size;
    uint8_t *space = malloc(base.size + room + PAIR_TRAILER_BYTES), *delta = malloc(room);
    struct packed packed;
    require(packer_pack(packer, DEFAULT_LEVEL, base, space, &packed));
    require(unpack(packed, &base));
    memmove(space, packed.payload.data, packed.payload.size);
    packed.payload.data = space;
    require(packer_make_delta(packer, base, data, delta, room, &size));
    if (size) {
        packed = packed_pair(space, &packed, (struct slice){delta, size});
        require(unpack(packed, &data));
    }
    if (sows)
        fuzz_sow_with((uint8_t)(UNPACK + PARSERS * packed.encoding), packed.payload);
    free(space);
    free(delta);
}

static void round_trip_tar(struct slice bytes)
{
    struct buffer tar = {0};
    sherd_store *store = fuzz_store();
    buffer_put(&tar, bytes.data, bytes.size);
    archive_repair_sums(&tar);
    struct snapshot snapshot = archive_store(store, buffer_slice(&tar));
    struct get_options options = {env_system(), .fd = memfd_create("restored", 0)};
    require(snapshot_get(store, &snapshot, &options));
    uint8_t *got = malloc(tar.size + 1);
    ASSERT(pread(options.fd, got, tar.size + 1, 0) == (ssize_t)tar.size);
    ASSERT(slice_compare((struct slice){got, tar.size}, buffer_slice(&tar)) == 0);
    free(got);
    close(options.fd);
    buffer_free(&tar);
}

void fuzz_begin(void)
{
    struct buffer tar = archive_example();
    require(packer_new(&packer));
    round_trip_delta((struct slice){tar.data, 1500}, (struct slice){tar.data + 10, 2000}, true);
    fuzz_sow_with(DELTA, text_slice("\x1a"
                                    "abcdefghijklmnopqrstuvwxyzabcdefghijkl-nopqrstuvwxyz"));
    fuzz_sow_with(TAR, buffer_slice(&tar));
    buffer_free(&tar);
}

void fuzz_one(struct slice input)
{
    struct cursor in = cursor_over(input);
    uint8_t first = cursor_u8(&in);
    if (first % PARSERS == UNPACK) {
        (void)unpack((struct packed){first / PARSERS, cursor_rest(&in)}, NULL);
    } else if (first % PARSERS == DELTA) {
        struct slice base = cursor_sized(&in);
        if (base.size && in.left)
            round_trip_delta(base, cursor_rest(&in), false);
    } else {
        round_trip_tar(cursor_rest(&in));
    }
}
