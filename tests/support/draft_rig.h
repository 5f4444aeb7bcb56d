/* A store with an open snapshot writer, for tests that write a snapshot's blocks themselves. */
#pragma once

#include "snapshot/format/format.h"
#include "snapshot/history/snapshot_writer.h"
#include "support/rig.h"

/* The bytes of a string literal, without its terminator. */
#define BYTES(literal) ((struct slice){(const uint8_t *)(literal), sizeof(literal) - 1})

struct draft_rig {
    struct rig rig;
    struct snapshot_writer writer;
    struct fetcher fetcher;
};

/* cmocka fixtures. The state is a draft_rig, whose series is "test". */
int draft_rig_start(void **state);
int draft_rig_end(void **state);

/* Makes the content readable, and releases its draft. */
struct content draft_rig_wait(struct draft_rig *rig, struct drafted drafted);

/* Writes any bytes as a block. */
sherd_address draft_rig_write(struct draft_rig *rig, struct slice data,
                              const sherd_address *pointers, size_t pointer_count);

void assert_bytes(struct slice got, struct slice expected);
