#include "snapshot/source/sorter.h"

#include "snapshot/os/posix.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

enum {
    FRAME_BYTES = 4 << 10,
    MAX_PARKED_BYTES = 2 * FRAME_BYTES
};

/* Frames of names in order, each with its terminator. */
struct sorter_run {
    struct cache_file file;
    uint64_t end_offset;
    struct buffer frame;
    size_t at;
};

void sorter_open(struct sorter *sorter, struct sorter_spill *spill, size_t run_bytes)
{
    *sorter = (struct sorter){.spill = spill, .run_bytes = run_bytes};
}

void sorter_close(struct sorter *sorter)
{
    for (size_t i = 0; i < sorter->runs.count; i++)
        buffer_free(&sorter->runs.items[i].frame);
    free(sorter->runs.items);
    name_list_close(&sorter->listing);
    if (sorter->uses_spill && --sorter->spill->users == 0) {
        posix_close(sorter->spill->file.fd);
        sorter->spill->file = (struct cache_file){.fd = -1};
    }
    buffer_free(&sorter->name);
    sorter_open(sorter, sorter->spill, sorter->run_bytes);
}

static status write_names(struct sorter *sorter, struct buffer *frame)
{
    size_t count = sorter->listing.offsets.count;
    for (size_t i = sorter->next; i < count; i++) {
        const char *name = name_list_at(&sorter->listing, i);
        buffer_put(frame, name, strlen(name) + 1);
        TRY(buffer_status(frame));
        if (frame->size >= FRAME_BYTES || i + 1 == count) {
            TRY(cache_file_write(&sorter->spill->file, buffer_slice(frame)));
            buffer_clear(frame);
        }
    }
    return OK;
}

/* Moves what is left of the sorted list into a run. False if it has to stay. */
static bool spill_listing(struct sorter *sorter)
{
    struct sorter_spill *spill = sorter->spill;
    if (spill->file.fd < 0)
        spill->file.fd = openat(spill->folder, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    status code = ERR_IO;
    struct sorter_run run = {.file = spill->file};
    if (spill->file.fd >= 0) {
        spill->users += !sorter->uses_spill;
        sorter->uses_spill = true;
        struct buffer frame = {0};
        code = write_names(sorter, &frame);
        buffer_free(&frame);
    }
    run.end_offset = spill->file.offset;
    if (code != OK || ARRAY_PUSH(&sorter->runs, run) != OK) {
        spill->folder = -1;
        return false;
    }
    buffer_clear(&sorter->listing.names);
    sorter->listing.offsets.count = sorter->next = 0;
    return true;
}

status sorter_add(struct sorter *sorter, const char *name)
{
    if (sorter->spill->folder >= 0 && sorter->listing.names.size >= sorter->run_bytes) {
        name_list_sort(&sorter->listing);
        (void)spill_listing(sorter);
    }
    return name_list_add(&sorter->listing, name);
}

status sorter_read(struct sorter *sorter, int folder)
{
    _Alignas(struct dirent64) char records[32 << 10];
    for (;;) {
        ssize_t size = getdents64(folder, records, sizeof records);
        if (size == 0)
            return OK;
        if (size < 0 && errno != EINTR)
            return error_errno(errno, "cannot list the folder");
        for (ssize_t at = 0; at < size;) {
            const struct dirent64 *record = (const void *)(records + at);
            at += record->d_reclen;
            if (strcmp(record->d_name, ".") != 0 && strcmp(record->d_name, "..") != 0)
                TRY(sorter_add(sorter, record->d_name));
        }
    }
}

static const char *first_name(const struct sorter_run *run)
{
    return (const char *)run->frame.data + run->at;
}

/* To go on without a frame would leave its files out of the backup. */
static status read_frame(struct sorter_run *run)
{
    run->at = 0;
    if (!cache_file_read(&run->file, &run->frame) || run->frame.data[run->frame.size - 1] != 0)
        return error_new(ERR_IO, "cannot read a folder's names back from the cache's disk");
    return OK;
}

static void sift_down(struct sorter *sorter, size_t at)
{
    struct sorter_run *runs = sorter->runs.items;
    for (size_t child; (child = 2 * at + 1) < sorter->runs.count; at = child) {
        if (child + 1 < sorter->runs.count &&
            strcmp(first_name(&runs[child + 1]), first_name(&runs[child])) < 0)
            child++;
        if (strcmp(first_name(&runs[at]), first_name(&runs[child])) <= 0)
            return;
        struct sorter_run parent = runs[at];
        runs[at] = runs[child];
        runs[child] = parent;
    }
}

static status start_merging(struct sorter *sorter)
{
    name_list_sort(&sorter->listing);
    for (size_t i = sorter->runs.count; i-- > 0;) {
        TRY(read_frame(&sorter->runs.items[i]));
        sift_down(sorter, i);
    }
    return OK;
}

static status advance_first_run(struct sorter *sorter)
{
    struct sorter_run *run = sorter->runs.items;
    run->at += strlen(first_name(run)) + 1;
    if (run->at == run->frame.size && run->file.offset < run->end_offset) {
        TRY(read_frame(run));
    } else if (run->at == run->frame.size) {
        buffer_free(&run->frame);
        *run = sorter->runs.items[--sorter->runs.count];
    }
    sift_down(sorter, 0);
    return OK;
}

static const char *first_listed(const struct sorter *sorter)
{
    const struct name_list *listing = &sorter->listing;
    return sorter->next < listing->offsets.count ? name_list_at(listing, sorter->next) : NULL;
}

status sorter_next(struct sorter *sorter, const char **name)
{
    if (sorter->name.size == 0)
        TRY(start_merging(sorter));
    const char *listed = first_listed(sorter);
    const char *merged = sorter->runs.count ? first_name(sorter->runs.items) : NULL;
    *name = !merged || (listed && strcmp(listed, merged) < 0) ? listed : merged;
    if (!*name)
        return OK;
    TRY(buffer_set(&sorter->name, (struct slice){(const uint8_t *)*name, strlen(*name) + 1}));
    *name = (const char *)sorter->name.data;

    /* A name that is removed and made again while its folder is read can be in several runs. */
    if (listed && strcmp(listed, *name) == 0)
        sorter->next++;
    while (sorter->runs.count && strcmp(first_name(sorter->runs.items), *name) == 0)
        TRY(advance_first_run(sorter));
    return OK;
}

status sorter_park(struct sorter *sorter)
{
    if (sorter->spill->folder < 0 || sorter->listing.names.size <= MAX_PARKED_BYTES)
        return OK;
    if (first_listed(sorter)) {
        if (!spill_listing(sorter))
            return OK;
        TRY(read_frame(&sorter->runs.items[sorter->runs.count - 1]));
        for (size_t i = sorter->runs.count; i-- > 0;)
            sift_down(sorter, i);
    }
    name_list_close(&sorter->listing);
    sorter->next = 0;
    return OK;
}
