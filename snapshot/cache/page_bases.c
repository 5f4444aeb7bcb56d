#include "snapshot/cache/page_bases.h"

#include "snapshot/format/path.h"
#include "snapshot/os/posix.h"

#include <stdlib.h>

/* No file has this path. */
#define PAGES_KEY text_slice("/pages")

struct page_bases {
    struct cache_lists *lists;

    /* `place` is that of the first old page that was not passed over. */
    struct cache_file old;
    struct buffer frame, old_path;
    struct cursor unread;
    struct page_place place;
    sherd_address address;

    bool started;
    struct cache_writer new;
    struct buffer scratch, new_path, placed;
};

static void read_page(struct page_bases *guide)
{
    struct cursor *in = &guide->unread;
    if (in->left == 0 && cache_file_read(&guide->old, &guide->frame))
        *in = cursor_over(buffer_slice(&guide->frame));
    cache_take_path(in, &guide->old_path);
    guide->place.path = buffer_slice(&guide->old_path);
    guide->place.folder_bytes = cursor_bounded(in, (uint32_t)guide->place.path.size);
    cache_take_address(in, &guide->address);
    if (in->failed) {
        posix_close(guide->old.fd);
        guide->old.fd = -1;
    }
}

status page_bases_new(struct cache_lists *lists, struct page_bases **out)
{
    struct page_bases *guide = malloc(sizeof *guide);
    if (!guide)
        return error_memory();
    *guide = (struct page_bases){.lists = lists, .new.file.fd = -1};
    cache_lists_read(lists, PAGES_KEY, &guide->old);
    if (guide->old.fd >= 0)
        read_page(guide);
    *out = guide;
    return OK;
}

void page_bases_free(struct page_bases *guide)
{
    if (!guide)
        return;
    cache_writer_close(&guide->new);
    posix_close(guide->old.fd);
    buffer_free(&guide->frame);
    buffer_free(&guide->old_path);
    buffer_free(&guide->scratch);
    buffer_free(&guide->new_path);
    buffer_free(&guide->placed);
    free(guide);
}

void page_bases_finish(struct page_bases *guide)
{
    cache_lists_finish(guide->lists, &guide->new);
}

static bool is_below(struct slice path, struct slice folder)
{
    return path.size > folder.size &&
           (folder.size == 0 ||
            (path.data[folder.size] == '/' && memcmp(path.data, folder.data, folder.size) == 0));
}

/* A page ends after everything below its last entry. */
static bool ends_before(struct page_place a, struct page_place b)
{
    if (is_below(a.path, b.path) || is_below(b.path, a.path))
        return a.path.size > b.path.size;
    int order = path_compare(a.path, b.path);
    return order ? order < 0 : a.folder_bytes > b.folder_bytes;
}

static struct slice folder_of(struct page_place place)
{
    return (struct slice){place.path.data, place.folder_bytes};
}

status page_bases_place(struct page_bases *guide, struct slice folder, struct slice last_name,
                        struct page_place *out)
{
    TRY(path_set(&guide->placed, 0, folder));
    TRY(path_set(&guide->placed, folder.size, last_name));
    *out = (struct page_place){buffer_slice(&guide->placed), folder.size};
    return OK;
}

const sherd_address *page_bases_find(struct page_bases *guide, struct page_place place)
{
    while (guide->old.fd >= 0 && ends_before(guide->place, place))
        read_page(guide);
    bool found = guide->old.fd >= 0 && path_compare(folder_of(guide->place), folder_of(place)) == 0;
    return found ? &guide->address : NULL;
}

status page_bases_note(struct page_bases *guide, struct page_place place, struct draft *list)
{
    if (!guide->started)
        cache_lists_write(guide->lists, PAGES_KEY, &guide->new);
    guide->started = true;
    buffer_clear(&guide->scratch);
    TRY(cache_put_path(&guide->scratch, &guide->new_path, place.path));
    buffer_put_varint(&guide->scratch, place.folder_bytes);
    TRY(buffer_status(&guide->scratch));
    return cache_writer_add(&guide->new, buffer_slice(&guide->scratch), list, true);
}
