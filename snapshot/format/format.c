#include "snapshot/format/format.h"

#include <stdlib.h>

static const char *const tag_names[] = {
    [FORMAT_ROOT] = "snapshot root",
    [FORMAT_IMAGE] = "image of a root",
    [FORMAT_INDEX] = "index block",
    [FORMAT_SIDE] = "side leaf",
    [FORMAT_PAGE] = "folder page",
    [FORMAT_ENTRIES] = "list of entries",
    [FORMAT_DETACHED] = "list of detached pointers",
};

void format_put_header(struct buffer *out, enum format_tag tag)
{
    buffer_put_u8(out, (uint8_t)tag);
    buffer_put_u8(out, tag == FORMAT_INDEX || tag == FORMAT_SIDE ? 1 : FORMAT_VERSION);
}

status format_take_version(struct cursor *in, enum format_tag tag, unsigned *version)
{
    unsigned found = cursor_u8(in);
    *version = cursor_u8(in);
    if (found != tag || *version == 0)
        return format_malformed(tag);
    if (*version > FORMAT_VERSION)
        return error_new(ERR_NEWER, "the %s has format %u, and this Sherd reads up to %d; upgrade",
                         tag_names[tag], *version, FORMAT_VERSION);
    return OK;
}

status format_take_header(struct cursor *in, enum format_tag tag)
{
    return format_take_version(in, tag, &(unsigned){0});
}

status format_malformed(enum format_tag tag)
{
    error_set("the %s is malformed", tag_names[tag]);
    return ERR_CORRUPT;
}

status block_status(const sherd_batch *batch, size_t index)
{
    status code = sherd_batch_status(batch, index);
    if (code == OK)
        return OK;
    if (code == ERR_MISSING || code == ERR_CORRUPT)
        return error_new(ERR_CORRUPT, "a block cannot be rebuilt from the disks that are left");
    return error_new(code, "a block cannot be read now");
}

void buffer_put_address(struct buffer *out, const sherd_address *address)
{
    buffer_put_sized(out, address->bytes, sherd_address_size(address));
}

sherd_address cursor_address(struct cursor *in)
{
    sherd_address address = {0};
    size_t size = cursor_bounded(in, sizeof address);
    cursor_copy(in, address.bytes, size);
    in->failed |= size == 0 || sherd_address_size(&address) != size;
    return address;
}

void block_copy_free(struct block_copy *copy)
{
    buffer_free(&copy->data);
    buffer_free(&copy->receipt);
    free(copy->pointers.items);
    *copy = (struct block_copy){0};
}

status batch_renew(sherd_batch **batch)
{
    if (*batch)
        sherd_batch_clear(*batch);
    else
        *batch = sherd_batch_new();
    return *batch ? OK : error_memory();
}

bool batch_find(const sherd_batch *batch, const sherd_address *address, size_t *index)
{
    for (*index = batch ? sherd_batch_count(batch) : 0; *index > 0;)
        if (same_address(sherd_batch_address(batch, --*index), address))
            return true;
    return false;
}

void fetcher_close(struct fetcher *fetcher)
{
    sherd_batch_free(fetcher->batch);
    fetcher->batch = NULL;
}

status fetcher_read(struct fetcher *fetcher, const sherd_address *address, struct block_copy *out)
{
    if (fetcher->source) {
        fetcher->read_count++;
        return fetcher->source->read(fetcher->source, address, out);
    }
    TRY(batch_renew(&fetcher->batch));
    TRY(sherd_batch_add_address(fetcher->batch, address));
    TRY(sherd_read(fetcher->store, fetcher->batch));
    fetcher->read_count++;
    return block_copy_take(out, fetcher->batch, 0);
}

status block_copy_take(struct block_copy *out, const sherd_batch *batch, size_t index)
{
    TRY(block_status(batch, index));
    size_t size, count;
    const void *data = sherd_batch_data(batch, index, &size);
    const sherd_address *pointers = sherd_batch_pointers(batch, index, &count);
    out->pointers.count = 0;
    for (size_t i = 0; i < count; i++)
        TRY(ARRAY_PUSH(&out->pointers, pointers[i]));
    return buffer_set(&out->data, (struct slice){data, size});
}

status fetcher_read_cached(struct fetcher *fetcher, const sherd_address *address,
                           struct last_block *last, struct slice *bytes)
{
    if (last->copy.data.size == 0 || !same_address(&last->address, address)) {
        last->address = (sherd_address){0};
        TRY(fetcher_read(fetcher, address, &last->copy));
        last->address = *address;
    }
    *bytes = buffer_slice(&last->copy.data);
    return OK;
}
